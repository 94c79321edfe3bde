// The deadlines of parked tasks.
#pragma once

#include "base/clock.h"
#include "base/intrusive_list.h"
#include "task/task_table.h"
#include "timer/timer_queue.h"

namespace bthread::internal {

// Times out the waits that are due, and hands each of their tasks to `make_runnable`.
template <typename Callback>
void ExpireTaskTimers(TimerQueue* timers, Nanos now, Callback make_runnable) {
  constexpr int kBatch = 256;  // Bounds how long the lock is held.
  while (timers->earliest() <= now) {
    IntrusiveQueue<TimerNode> won;
    timers->Expire(now, kBatch, [&won](Timer* timer) {
      if (static_cast<TaskTimer*>(timer)->rival->Claim()) won.PushBack(timer);
    });
    while (TimerNode* node = won.PopFront()) {
      auto* timer = static_cast<TaskTimer*>(node);
      timer->won = true;
      TaskMeta* task = g_task_table.At(timer->task_slot);
      task->PrefetchStack();
      make_runnable(task);
    }
  }
}

}  // namespace bthread::internal
