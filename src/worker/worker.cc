#include "worker/worker.h"

#include <utility>

#include "base/check.h"
#include "sched/dispatcher.h"
#include "worker/stack_shortage.h"

namespace bthread::internal {

Worker::Worker(TaskGroup* group) : group_(group), own_stack_(ThisThreadsStack()) {
  group_->loop_.stack.set(&own_stack_);
  group_->thread_state_.Attach();
  TaskGroup::SetCurrent(group_);
  OnWorkerStart(group_);
  bthread_reset_fp_control();
}

Worker::~Worker() {
  OnWorkerStop(group_);
  group_->FlushCaches();
  TaskGroup::SetCurrent(nullptr);
}

void Worker::Run() {
  Dispatcher dispatcher(group_);
  for (;;) {
    if (std::exchange(group_->owes_wake_up_, false)) group_->scheduler()->lot().Notify();
    if (BTHREAD_UNLIKELY(StackShortage::InForce())) {
      group_->stacks_.Flush();
      StackShortage::Relieve();
    }
    TaskMeta* task = std::exchange(group_->deferred_, nullptr);
    if (task == nullptr) task = dispatcher.NextTask();
    if (task == nullptr) return;
    Dispatch(task);
  }
}

// Runs a task, and whatever it switches to, until one of them comes back to the loop.
void Worker::Dispatch(TaskMeta* task) {
  BTHREAD_CHECK(task->tag.get() == group_->tag());
  Backoff backoff;
  while (task->context.load(memory_order_relaxed) == 0) backoff.Pause();  // Being switched out.

  if (!task->has_started()) {
    const bool pinned = task->has_flag(BTHREAD_PINNED);
    // A dismissed worker passes new pinned tasks on, unless one comes back for want of a taker.
    if (pinned && group_->duty() != WorkerState::Duty::kWorking &&
        (task->traits & TaskMeta::kPassedOn) == 0) {
      task->traits |= TaskMeta::kPassedOn;
      return group_->scheduler()->Submit(task);
    }
    if (task->can_park() && !ProvideStack(task)) return StackShortage::Add(task);
    if (pinned) {
      task->home = group_;
      group_->CountPinnedTasks(1);
    }
    if (!task->can_park()) return group_->RunOnWorkerStack(task);
    task->context.store(TaskMeta::kUnstarted, memory_order_relaxed);
  }
  group_->SwitchTo(task);
}

// Leaves a stack for the task on top of the cache, where the switch will take it from.
bool Worker::ProvideStack(TaskMeta* task) {
  const bool reserved = (task->traits & TaskMeta::kHasReservedStack) != 0;
  Stack* stack = reserved ? task->stack.get() : group_->stacks_.Take(task->stack_class);
  if (stack != nullptr) group_->stacks_.Put(stack);
  return stack != nullptr;
}

}  // namespace bthread::internal
