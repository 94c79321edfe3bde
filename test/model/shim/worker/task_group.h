// Stands in for src/worker/task_group.h. Each bthread has a worker, and so a thread, to itself.
// Parking blocks that thread, and a wake-up orders what a run queue would and no more.
#pragma once

#include <array>

#include "base/platform.h"
#include "base/slot_pool.h"
#include "checker.h"
#include "task/task_meta.h"
#include "timer/timer_queue.h"
#include "worker/hooks.h"

namespace bthread::internal {

enum class Signal : bool { kLater, kNow };

class TaskGroup {
 public:
  // Null for a plain thread.
  static inline std::array<TaskGroup*, model::kThreads> by_thread{};

  TaskGroup(TaskMeta* task, TimerQueue* timers) : task_(task), timers_(timers) {
    task->home = reinterpret_cast<WorkerState*>(this);
    task->context.store(TaskMeta::kUnstarted, memory_order_relaxed);
  }

  static TaskGroup* Current() { return by_thread[model::ThisThread()]; }

  static void MakeRunnable(TaskMeta* task, Signal /*signal*/) {
    model::Require(task->context.load(memory_order_relaxed) == 0, "would resume a stale context");
    Atomic<uint32_t>* runnable = &reinterpret_cast<TaskGroup*>(task->home)->runnable_;
    model::Require(runnable->exchange(1, memory_order_release) == 0, "made runnable twice");
    FutexWake(runnable);
  }

  TaskMeta* current() const { return task_; }
  TaskMeta* running_bthread() const { return task_; }
  TimerQueue& timers() { return *timers_; }
  SlotCache* slots() { return &slots_; }
  void Flush() {}
  void AnnounceWait() {}

  TaskGroup* Park(WaitReason /*reason*/, const void* /*object*/) {
    while (runnable_.exchange(0, memory_order_acquire) == 0) FutexWait(&runnable_, 0);
    return this;
  }

  // For models.
  void Enter() { task_->context.store(0, memory_order_relaxed); }
  bool runnable() const { return runnable_.load(memory_order_relaxed) != 0; }

 private:
  TaskMeta* const task_;
  TimerQueue* const timers_;
  Atomic<uint32_t> runnable_{0};
  SlotCache slots_;
};

inline TaskMeta* TaskOnOwnThread() { return nullptr; }

inline TaskMeta* CurrentTask() {
  const TaskGroup* group = TaskGroup::Current();
  return group == nullptr ? nullptr : group->running_bthread();
}

inline void SpendBudget() {}

}  // namespace bthread::internal
