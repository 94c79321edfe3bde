// A task's life on its stack: its function, its end, and the hand-over to the next task.

#include <bthread/bthread.h>

#include <cstdlib>

#include "task/task_table.h"
#include "worker/cancellation.h"
#include "worker/own_thread.h"
#include "worker/stack_shortage.h"
#include "worker/task_switch.h"

namespace bthread::internal {
namespace {

bool HasLocals(const TaskMeta* task) {
  const TaskLocals& locals = task->locals;
  return (reinterpret_cast<uintptr_t>(locals.key_table) | reinterpret_cast<uintptr_t>(locals.span) |
          reinterpret_cast<uintptr_t>(locals.assigned_data) |
          (task->flags.get() & BTHREAD_INHERIT_SPAN)) != 0;
}

BTHREAD_NOINLINE void FinishLocals(TaskMeta* task) {
  for (bool finished = false; !finished;) {
    try {
      FinishTaskLocals(task);
      finished = true;
    } catch (const ExitRequest&) {
      task->flags.set(task->flags.get() & ~BTHREAD_INHERIT_SPAN);
    }
  }
  task->locals = {};
}

BTHREAD_NOINLINE void ClearExtras(TaskMeta* task) {
  FullFence();  // Pairs with LoadAttributes(): whoever reads a cleared field then sees the end.
  task->keytable_pool.set(nullptr);
  for (Relaxed<uint64_t>& word : task->name) word.set(0);
  task->stack_size.set(0);
  task->cpu_time = 0;
  if (CancelTarget* target = task->cancel_target.get()) target->End(task);
}

// For a bthread that is about to end on a thread that is no worker.
BTHREAD_COLD TaskGroup* ReturnToPool() {
  // In the child of a fork the forking bthread is the main thread, with no worker to return to.
  if (OwnThread::Current() == nullptr) exit(0);
  OwnThread::Current()->Leave();
  return TaskGroup::Current();
}

}  // namespace

// Runs all of the user's code in a task, and returns the worker that it ended on. Only ExitRequest
// is caught, so any other exception finds no handler and terminates the process before the stack is
// unwound.
BTHREAD_ALWAYS_INLINE TaskGroup* TaskGroup::RunBody(TaskMeta* task) {
  try {
    task->arg = task->fn(task->arg);
  } catch (const ExitRequest& request) {
    task->arg = request.result;
  }
  if (BTHREAD_UNLIKELY(HasLocals(task))) FinishLocals(task);
  TaskGroup* group = Current();
  return BTHREAD_LIKELY(group != nullptr) ? group : ReturnToPool();
}

// Marks the task as ended, frees its slot and wakes its joiners. Returns one of them if it can be
// switched to directly.
BTHREAD_ALWAYS_INLINE TaskMeta* TaskGroup::EndTask(TaskMeta* task) {
  if (BTHREAD_UNLIKELY(IsObserved(task, &loop_))) ObserveEnd(this, task);
  const bthread_attrflags_t flags = task->flags.get();
  if (BTHREAD_UNLIKELY((flags & BTHREAD_PINNED) != 0)) CountPinnedTasks(-1);

  const uint64_t version = task->LastVersion();
  const LifeState::Snapshot last = task->life.End(version);
  if (last.has_queued_joiners()) WakeQueuedJoiners(task);
  if (BTHREAD_UNLIKELY((task->traits & TaskMeta::kHasExtras) != 0)) ClearExtras(task);
  if (BTHREAD_LIKELY((flags & BTHREAD_JOINABLE) == 0) || ReleaseSharedSlot(task)) {
    FreeTask(&slots_, task, version);
  }

  if (!last.has_direct_joiner()) return nullptr;
  TaskMeta* joiner = g_task_table.At(last.direct_joiner());
  if (BTHREAD_LIKELY(MayRunHere(joiner))) return joiner;
  Scheduler::SendHome(joiner);
  return nullptr;
}

// The first function on a stack. An ending task hands the stack straight to an unstarted one, so a
// run of short tasks is a loop of plain calls.
Transfer TaskGroup::RunTasks(void* launcher, void* data, Stack** next_stack) {
  auto* group = static_cast<TaskGroup*>(data);
  group->PublishContext(launcher);
  TaskMeta* task = group->current();
  Stack* stack = task->stack.get();
  uintptr_t context = 0;
  for (;;) {
    group->thread_state_.ClearErrno();
    group = RunBody(task);
    bthread_reset_fp_control();
    task = group->EndTask(task);
    if (BTHREAD_UNLIKELY(StackShortage::InForce())) group->RequestTick();
    if (task == nullptr) task = group->PickNext();
    if (task == nullptr) task = &group->loop_;
    context = task->context.load(memory_order_acquire);  // See PublishContext().
    if (context != TaskMeta::kUnstarted || task->stack_class != stack->stack_class) break;
    group->AssignStack(task, stack);
    group->Enter(&group->loop_, task);
  }

  if (BTHREAD_UNLIKELY(context <= TaskMeta::kUnstartedSpecial)) {
    task = group->DeferToLoop(task);
    context = task->context.load(memory_order_relaxed);
  }
  group->stacks_.Put(stack);  // Nobody else takes from this cache while we run.
  group->Enter(&group->loop_, task);
  *next_stack = task->stack.get();
  return {AsContext(context), group};
}

void TaskGroup::RunOnWorkerStack(TaskMeta* task) {
  task->stack.set(nullptr);
  Enter(&loop_, task);
  thread_state_.ClearErrno();
  RunBody(task);
  bthread_reset_fp_control();
  deferred_ = EndTask(task);
  Enter(&loop_, &loop_);
}

}  // namespace bthread::internal

using namespace bthread::internal;

void bthread_exit(void* result) {
  if (CurrentTask() == nullptr) pthread_exit(result);
  throw bthread::ExitRequest{result};  // No std::exception, so that ordinary handlers miss it.
}
