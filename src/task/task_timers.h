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
    timers->Expire(now, kBatch, [&won](Timer* due) {
      auto* timer = static_cast<TaskTimer*>(due);
      WaitState& state = timer->claims_private_state ? timer->private_state
                                                     : g_task_table.At(timer->task_slot)->wait;
      if (state.Claim()) won.PushBack(timer);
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
