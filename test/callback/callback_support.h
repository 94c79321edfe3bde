#pragma once

#include <bthread/countdown_event.h>
#include <bthread/timer_thread.h>

#include "support/test_support.h"

namespace bthread::test {

inline void Nothing(void* /*arg*/) {}

// Runs a body on a timer thread, and waits for it.
inline void OnTimerThread(TimerThread* thread, const Body& body) {
  CountdownEvent ran;
  Body callback = [&] {
    body();
    ran.signal();
  };
  const auto call = [](void* arg) { (*static_cast<Body*>(arg))(); };
  const TimerThread::TaskId id = thread->schedule(call, &callback, {0, 0});
  ASSERT_NE(id, TimerThread::INVALID_TASK_ID);
  ran.wait();
  WaitUntil([&] { return thread->unschedule(id) == -1; });
}

}  // namespace bthread::test
