#include "worker/task_group.h"

#include <utility>

#include "base/check.h"
#include "base/monitor_pace.h"
#include "task/task_table.h"
#include "worker/task_switch.h"

namespace bthread::internal {
namespace {

BTHREAD_THREAD_LOCAL TaskGroup* tls_group = nullptr;

}  // namespace

TaskGroup::TaskGroup(Scheduler* scheduler, int index)
    : WorkerState(scheduler, index), current_(&loop_) {
  loop_.stack_type.set(BTHREAD_STACKTYPE_PTHREAD);
}

BTHREAD_NOINLINE TaskGroup* TaskGroup::Current() {
  BTHREAD_READS_THREAD_STATE();
  return tls_group;
}

BTHREAD_NOINLINE void TaskGroup::SetCurrent(TaskGroup* group) { tls_group = group; }

// The one place where a worker suspends its running task. A null `to` means the worker's loop. It
// returns on whichever thread resumes the task.
BTHREAD_ALWAYS_INLINE Transfer TaskGroup::Depart(TaskMeta* to, ThreadState::Saved* state) {
  TaskMeta* self = current();
  if (to == nullptr) to = &loop_;
  BTHREAD_CHECK(this == Current());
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
  *state = thread_state_.Save();
  return fresh_stack != nullptr ? switcher_.Launch<RunTasks>(fresh_stack, this)
                                : switcher_.Jump(AsContext(context), to->stack.get(), this);
}

BTHREAD_ALWAYS_INLINE TaskGroup* TaskGroup::SwitchInline(TaskMeta* to) {
  ThreadState::Saved state;
  const Transfer back = Depart(to, &state);
  return Arrive(back, state);
}

Transfer TaskGroup::ParkForOwnThread(ThreadState::Saved* state) {
  BTHREAD_CHECK(current()->can_park());
  current()->wait_reason.set(WaitReason::kYield);
  return Depart(PickNext(), state);
}

TaskGroup* TaskGroup::SwitchTo(TaskMeta* to) { return SwitchInline(to); }

TaskGroup* TaskGroup::Park(WaitReason reason, const void* object) {
  BTHREAD_CHECK(current()->can_park());
  current()->wait_reason.set(reason);
  current()->wait_object.set(object);
  return SwitchInline(PickNext());
}

// For a task that has queued itself, and is about to switch to `to`. Returns where to switch
// instead. If a worker must be woken, the loop does that once the task is off its stack. The woken
// one often preempts its waker, and would otherwise take a task that it cannot run until the waker
// has moved.
BTHREAD_ALWAYS_INLINE TaskMeta* TaskGroup::AnnounceCaller(Nanos by, TaskMeta* to) {
  unsignalled_ = false;
  Advertise();
  FullFence();  // As in ParkingLot::Notify().
  if (BTHREAD_LIKELY(!lot().NeedsWakeUp(by))) return to;
  owes_wake_up_ = true;
  return DeferToLoop(to);
}

void TaskGroup::Yield() {
  TaskMeta* self = current();
  const bool tick = TickIsDue();
  TaskMeta* to = tick ? nullptr : queues().TakeLocal();
  if (to == nullptr && !tick && queues().empty()) return;
  self->wait_reason.set(WaitReason::kYield);
  TraceRunnable(self);
  if (BTHREAD_UNLIKELY(self->has_flag(BTHREAD_PINNED))) {
    queues().pinned().Push(self);
  } else {
    queues().PushLast(self);
    // This only trades one task for another, but a searcher may have looked in between.
    if (to != nullptr) to = AnnounceCaller(steal_after(), to);
  }
  SwitchInline(to);
}

void TaskGroup::RunUrgent(TaskMeta* task, Signal signal) {
  TaskMeta* self = current();
  self->wait_reason.set(WaitReason::kDisplaced);
  if ((self->traits & TaskMeta::kAboutToQuit) != 0) signal = Signal::kLater;
  if (self->has_flag(BTHREAD_PINNED)) {
    queues().pinned().Push(self);
  } else if (self->has_flag(BTHREAD_GLOBAL_PRIORITY) && signal == Signal::kNow) {
    // Thieves leave a lone task to its worker for a moment, and take an injected one at once.
    scheduler()->Inject(self);
    task = AnnounceCaller(kExpired, task);
  } else {
    TraceRunnable(self);
    queues().PushFresh(self);
    if (signal == Signal::kLater) DeferAnnouncement();
    if (signal == Signal::kNow) task = AnnounceCaller(steal_after(), task);
  }
  SwitchInline(task);
}

void TaskGroup::SpendBudget() {
  if (std::exchange(budget_turn_, switches()) != switches()) budget_ = kCallsPerTurn;
  if (--budget_ > 0) return;
  RequestTick();  // So that timers, descriptors and outside starts get their turn too.
  Yield();
}

void TaskGroup::DeferAnnouncement() {
  if (running_bthread() == nullptr) return;  // The loop announces everything before it runs a task.
  unsignalled_ = true;
  Advertise();
  // A program may block without flushing, and then the monitor announces for it.
  FullFence();
  MonitorPace::Raise(MonitorPace::kSlow);
}

void TaskGroup::FlushCaches() {
  stacks_.Flush();
  g_task_table.Flush(&slots_);
}

void TaskGroup::MakeRunnable(TaskMeta* task, Signal signal) {
  TaskGroup* group = Current();
  group != nullptr ? group->PushWoken(task, signal) : Scheduler::SendHome(task);
}

}  // namespace bthread::internal
