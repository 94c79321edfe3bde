#include "sched/worker.h"

#include <utility>

#include "sched/stack_shortage.h"
#include "sched/worker_pool.h"
#include "sched/worker_setup.h"

namespace bthread::internal {

void* Worker::Main(void* group) {
  Worker(static_cast<TaskGroup*>(group)).Run();
  return nullptr;
}

void Worker::Run() {
  SetUpWorkerThread(group_->tag(), group_->index());
  Stack own_stack = ThisThreadsStack();
  group_->loop_.stack.set(&own_stack);
  group_->thread_state_.Attach();
  TaskGroup::SetCurrent(group_);
  OnWorkerStart(group_);
  bthread_reset_fp_control();

  TaskMeta* task = NextTask();
  group_->pool()->NoteSettledIn();
  for (; task != nullptr; task = NextTask()) Dispatch(task);

  OnWorkerStop(group_);
  if (group_->fresh_waits().count.get() != 0) PollFreshDescriptors(&group_->fresh_waits(), true);
  group_->FlushCaches();
  TaskGroup::SetCurrent(nullptr);
  group_->pool()->Retire(group_);
}

// Null when the worker is to retire.
TaskMeta* Worker::NextTask() {
  if (TaskMeta* task = std::exchange(group_->deferred_, nullptr)) return task;
  for (;;) {
    if (MayRetire()) return nullptr;
    if (--group_->until_tick_ < 0) {
      if (TaskMeta* task = Tick()) return task;
    }
    if (TaskMeta* task = queues_.TakeLocal()) return task;
    if (TaskMeta* task = searcher_.FindWork(group_->pinned_tasks_ != 0)) return task;
  }
}

bool Worker::MayRetire() const {
  return group_->pool()->MustRetire(group_, group_->pinned_tasks_ != 0);
}

// Runs a task, and whatever it switches to, until one of them comes back to the loop.
void Worker::Dispatch(TaskMeta* task) {
  Backoff backoff;
  while (task->context.load(memory_order_relaxed) == 0) backoff.Pause();  // Being switched out.

  if (!task->has_started()) {
    const bool pinned = task->has_flag(BTHREAD_PINNED);
    // A dismissed worker passes new pinned tasks on, unless one comes back for want of a taker.
    if (pinned && group_->pool()->IsDismissed(group_) &&
        (task->traits & TaskMeta::kPassedOn) == 0) {
      task->traits |= TaskMeta::kPassedOn;
      return group_->pool()->Bequeath(task);
    }
    if (task->can_park() && !ProvideStack(task)) return StackShortage::Add(task);
    if (pinned) {
      task->home = group_;
      ++group_->pinned_tasks_;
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
