#include "sched/task_group.h"

#include "sched/task_control.h"
#include "sched/task_switch.h"
#include "sched/task_table.h"

namespace bthread::internal {
namespace {

BTHREAD_THREAD_LOCAL TaskGroup* tls_group = nullptr;

}  // namespace

TaskGroup::TaskGroup(WorkerPool* pool, ParkingLot* lot, int tag, int index)
    : pool_(pool), lot_(lot), tag_(tag), index_(index), current_(&loop_) {
  loop_.stack_type.set(BTHREAD_STACKTYPE_PTHREAD);
}

BTHREAD_NOINLINE TaskGroup* TaskGroup::Current() {
  BTHREAD_READS_THREAD_STATE();
  return tls_group;
}

BTHREAD_NOINLINE void TaskGroup::SetCurrent(TaskGroup* group) { tls_group = group; }

// The one place where a running task is suspended. A null `to` means the worker's loop.
BTHREAD_ALWAYS_INLINE TaskGroup* TaskGroup::SwitchInline(TaskMeta* to) {
  TaskMeta* self = current();
  if (to == nullptr) to = &loop_;
  uintptr_t context = to->context.load(memory_order_acquire);  // See PublishContext().
  Stack* fresh_stack = nullptr;
  if (context == TaskMeta::kUnstarted) fresh_stack = stacks_.TakeCached(to->stack_class);
  if (fresh_stack != nullptr) {
    AssignStack(to, fresh_stack);
  } else if (BTHREAD_UNLIKELY(context <= TaskMeta::kUnstartedSpecial)) {
    // It needs a stack, or is still being switched out, perhaps by us. Waiting for that here could
    // deadlock with a worker that is waiting for our task.
    to = DeferToLoop(to);
    context = loop_.context.load(memory_order_relaxed);
  }

  Enter(self, to);
  previous_ = self;
  const ThreadState::Saved state = thread_state_.Save();
  const Transfer back = fresh_stack != nullptr
                            ? switcher_.Launch<RunTasks>(fresh_stack, this)
                            : switcher_.Jump(AsContext(context), to->stack.get(), this);
  auto* group = static_cast<TaskGroup*>(back.data);
  group->PublishContext(back.context);
  group->thread_state_.Restore(state);
  return group;
}

TaskGroup* TaskGroup::SwitchTo(TaskMeta* to) { return SwitchInline(to); }

TaskGroup* TaskGroup::Park(WaitReason reason, const void* object) {
  current()->wait_reason.set(reason);
  current()->wait_object.set(object);
  return SwitchInline(PickNext());
}

void TaskGroup::Yield() {
  TaskMeta* self = current();
  TaskMeta* to = PickNext();
  if (to == nullptr && until_tick_ >= 0 && !queues_.has_mail()) return;
  // Trading one task for another makes no new work, so nobody needs waking.
  self->wait_reason.set(WaitReason::kYield);
  TraceRunnable(self);
  if (BTHREAD_UNLIKELY(self->has_flag(BTHREAD_PINNED))) {
    queues_.pinned().Push(self);
  } else {
    queues_.PushLast(self);
  }
  SwitchInline(to);
}

void TaskGroup::RunUrgent(TaskMeta* task, Signal signal) {
  TaskMeta* self = current();
  self->wait_reason.set(WaitReason::kDisplaced);
  TraceRunnable(self);
  if (self->has_flag(BTHREAD_PINNED)) {
    queues_.pinned().Push(self);
  } else {
    // Thieves leave a lone local task to its owner for a moment, and take a remote one at once.
    self->has_flag(BTHREAD_GLOBAL_PRIORITY) ? queues_.remote().Push(self) : queues_.PushFresh(self);
    Announce((self->traits & TaskMeta::kAboutToQuit) != 0 ? Signal::kLater : signal);
  }
  SwitchInline(task);
}

void TaskGroup::TakeSample(TaskMeta* task) {
  constexpr uint16_t kSamplePeriod = 251;  // Prime, so as not to fall in step with the program.
  until_sample_ = kSamplePeriod;
  task->ready_at.set(Now());
}

void TaskGroup::FlushCaches() {
  stacks_.Flush();
  g_task_table.Flush(&slots_);
}

void TaskGroup::SendHome(TaskMeta* task) {
  if (!task->has_flag(BTHREAD_PINNED)) {
    TaskControl::IfStarted()->pool(task->tag.get())->Submit(task, Signal::kNow);
    return;
  }
  TaskGroup* home = task->home;  // It cannot retire while it has a pinned task.
  home->queues_.pinned().Push(task);
  home->lot_->Deliver(home);
}

void TaskGroup::MakeRunnable(TaskMeta* task, Signal signal) {
  TaskGroup* group = Current();
  group != nullptr ? group->PushWoken(task, signal) : SendHome(task);
}

}  // namespace bthread::internal
