// The steps of a switch that parking (task_group.cc) and ending (task_run.cc) share.
#pragma once

#include "worker/task_group.h"

namespace bthread::internal {

inline TaskMeta* TaskGroup::DeferToLoop(TaskMeta* task) {
  deferred_ = task;
  return &loop_;
}

inline void TaskGroup::AssignStack(TaskMeta* task, Stack* stack) {
  task->stack.set(stack);
  if (BTHREAD_UNLIKELY(stack->has_canary)) {
    task->watch.set(task->watch.get() | TaskMeta::kWatchCanary);
  }
}

// Makes `to` the running task. `from` is &loop_ also in place of a task that has ended.
BTHREAD_ALWAYS_INLINE void TaskGroup::Enter(TaskMeta* from, TaskMeta* to) {
  // First, so that whoever still finds the context there knows that OnSwitch() has yet to run.
  to->context.store(0, memory_order_relaxed);
  std::atomic_signal_fence(memory_order_seq_cst);
  if (BTHREAD_UNLIKELY(IsObserved(from, to))) {
    ObserveSwitch(this, from == &loop_ ? nullptr : from, to == &loop_ ? nullptr : to);
  }
  to->wait_reason.set(WaitReason::kNone);
  current_.set(to);
  TraceRunning(to == &loop_ ? nullptr : to);
  CountSwitch();
}

// Runs on the new stack. From here on another worker may resume the task that was left.
inline void TaskGroup::PublishContext(void* context) {
  if (context == nullptr) return;  // It has ended.
  // Release: publishes its stack to the acquire load of whoever takes it from a queue.
  previous_->context.store(reinterpret_cast<uintptr_t>(context), memory_order_release);
}

BTHREAD_ALWAYS_INLINE TaskGroup* TaskGroup::Arrive(Transfer back, const ThreadState::Saved& state) {
  auto* group = static_cast<TaskGroup*>(back.data);
  group->PublishContext(back.context);
  group->thread_state_.Restore(state);
  return group;
}

inline void* AsContext(uintptr_t saved) { return reinterpret_cast<void*>(saved); }

}  // namespace bthread::internal
