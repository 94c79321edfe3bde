// What a bthread can do to itself, and to another by its id.

#include <bthread/bthread.h>
#include <bthread/unstable.h>
#include <sched.h>

#include "base/errno_guard.h"
#include "task/task_table.h"
#include "worker/cancellation.h"
#include "worker/sleep_deadline.h"
#include "worker/waiter.h"

namespace bthread::internal {
namespace {

int Interrupt(bthread_t tid, bool stop) {
  TaskMeta* task = FindRunningTask(tid);
  if (task == nullptr) return EINVAL;
  const WaitState::Interruption outcome = task->wait.Interrupt(VersionOf(tid), stop);
  if (outcome == WaitState::Interruption::kWon) task->waiter->ResumeInterrupted();
  return outcome == WaitState::Interruption::kGone ? EINVAL : 0;
}

int SleepThread(uint64_t microseconds) {
  const timespec duration{static_cast<time_t>(microseconds / 1000000),
                          static_cast<long>(microseconds % 1000000 * kMicrosecond)};
  return nanosleep(&duration, nullptr);
}

}  // namespace
}  // namespace bthread::internal

using namespace bthread::internal;

bthread_t bthread_self() {
  const TaskMeta* task = CurrentTask();
  return task == nullptr ? INVALID_BTHREAD : task->id();
}

bthread_tag_t bthread_self_tag() {
  const TaskGroup* group = TaskGroup::Current();
  if (group != nullptr) return group->tag();
  const TaskMeta* task = TaskOnOwnThread();
  return task == nullptr ? BTHREAD_TAG_DEFAULT : task->tag.get();
}

int bthread_equal(bthread_t a, bthread_t b) { return a == b ? 1 : 0; }

int bthread_interrupt(bthread_t tid) { return Interrupt(tid, false); }

int bthread_stop(bthread_t tid) { return Interrupt(tid, true); }

int bthread_stopped(bthread_t tid) {
  const TaskMeta* task = FindRunningTask(tid);
  return task == nullptr || task->wait.IsStopped(VersionOf(tid)) ? 1 : 0;
}

int bthread_yield() {
  TaskGroup* group = TaskGroup::Current();
  if (group == nullptr || !group->current()->can_park()) return sched_yield();
  group->Yield();
  return 0;
}

int bthread_usleep(uint64_t microseconds) {
  const TaskMeta* task = CurrentTask();
  const bool cancellable = task != nullptr && task->cancellable();
  if (cancellable && RefuseIfCancelled()) return FailWithErrno(ECANCELED);
  if (microseconds == 0) return bthread_yield();
  if (task == nullptr || (!task->has_own_stack() && !cancellable)) return SleepThread(microseconds);
  Waiter waiter(WaitReason::kSleep, nullptr, CoalescedDeadline(microseconds),
                task->has_own_stack() ? Interruptible::kYes : Interruptible::kNo);
  waiter.AllowCancellation();
  const WaitResult result = waiter.Arm() ? waiter.Wait() : waiter.refusal();
  if (result == WaitResult::kTimedOut) return 0;
  if (result == WaitResult::kCancelled) return FailWithErrno(ECANCELED);
  return FailWithErrno(bthread_stopped(task->id()) != 0 ? ESTOP : EINTR);
}

int bthread_about_to_quit() {
  TaskMeta* task = CurrentTask();
  if (task == nullptr) return EPERM;
  if (!task->has_flag(BTHREAD_NEVER_QUIT)) task->traits |= TaskMeta::kAboutToQuit;
  return 0;
}

void bthread_flush() {
  if (TaskGroup* group = TaskGroup::Current()) group->Flush();
}
