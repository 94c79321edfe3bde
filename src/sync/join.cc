#include "sync/join.h"

#include <bthread/bthread.h>

#include "sync/wait_queue.h"
#include "task/task_table.h"
#include "worker/hooks.h"

namespace bthread::internal {
namespace {

// Under the lock of the queue at &task->life. False if the bthread has ended.
bool AskForWakeUp(TaskMeta* task, uint64_t version) {
  for (LifeState::Snapshot seen = task->life.Load(); seen.IsRunning(version);
       seen = task->life.Load()) {
    if (task->life.AddQueuedJoiner(seen)) return true;
  }
  return false;
}

BTHREAD_NOINLINE WaitResult WaitInQueue(TaskMeta* task, uint64_t version, Nanos deadline = kNever,
                                        Cancellable cancellable = Cancellable::kNo) {
  QueuedWaiter waiter(WaitReason::kJoin, task, deadline);
  if (cancellable == Cancellable::kYes) waiter.AllowCancellation();
  WaitQueue queue(&task->life);
  return AskForWakeUp(task, version) ? queue.Wait(&waiter) : WaitResult::kWoken;
}

// The first bthread to join leaves its name in the task's own word, and is switched to from the
// task's end. Everyone else queues.
BTHREAD_ALWAYS_INLINE void WaitForEnd(TaskGroup* group, TaskMeta* task, uint64_t version) {
  for (LifeState::Snapshot seen = task->life.Load(); seen.IsRunning(version);
       seen = task->life.Load()) {
    if (group == nullptr || !group->current()->can_park() || seen.has_direct_joiner()) {
      WaitInQueue(task, version);
      return;
    }
    if (!task->life.AddDirectJoiner(seen, group->current()->slot)) continue;
    group->Park(WaitReason::kJoin, task);
    return;
  }
}

void DropResult(TaskMeta* task, bthread_t tid) {
  if (!ReleaseSharedSlot(task)) return;
  TaskGroup* group = TaskGroup::Current();
  SlotCache* slots = group != nullptr ? group->slots() : PlainThreadSlotCache();
  if (slots != nullptr) FreeTask(slots, task, VersionOf(tid));
}

}  // namespace

BTHREAD_NOINLINE bool JoinForResult(bthread_t tid, void** result) {
  TaskMeta* task = ClaimResult(tid);
  if (task == nullptr) return false;
  WaitForEnd(TaskGroup::Current(), task, VersionOf(tid));
  if (result != nullptr) *result = task->arg;
  DropResult(task, tid);
  return true;
}

int WaitForEndUntil(bthread_t tid, Nanos deadline, Cancellable cancellable) {
  TaskMeta* task = FindRunningTask(tid);
  if (task == nullptr) return 0;
  const WaitResult result = WaitInQueue(task, VersionOf(tid), deadline, cancellable);
  return FindRunningTask(tid) == nullptr ? 0 : ErrorOf(result);
}

bool QueueForEnd(bthread_t tid, QueuedWaiter* waiter) {
  TaskMeta* task = FindRunningTask(tid);
  if (task == nullptr) return false;
  WaitQueue queue(&task->life);
  if (!AskForWakeUp(task, VersionOf(tid))) return false;
  queue.Enter(waiter);
  return true;
}

void WakeQueuedJoiners(TaskMeta* task) { WaitQueue(&task->life).WakeAll(); }

}  // namespace bthread::internal

using namespace bthread::internal;

int bthread_join(bthread_t tid, void** result) {
  TaskMeta* task = g_task_table.Find(SlotOf(tid));
  if (task == nullptr) return EINVAL;
  const uint64_t version = VersionOf(tid);
  const LifeState::Snapshot seen = task->life.Load();
  if (BTHREAD_UNLIKELY(version - 1 >= seen.version()) && !WasIssued(tid)) return EINVAL;

  TaskGroup* group = nullptr;
  const bool running = seen.IsRunning(version) && !g_task_table.IsInherited(SlotOf(tid));
  if (running) {
    group = TaskGroup::Current();
    if ((group != nullptr ? group->current() : TaskOnOwnThread()) == task) return EINVAL;
  }
  // A slot whose result is unclaimed has not been reused, so these are then its own flags.
  if (BTHREAD_UNLIKELY(task->has_flag(BTHREAD_JOINABLE)) && JoinForResult(tid, result)) return 0;
  if (running) WaitForEnd(group, task, version);
  if (result != nullptr) *result = nullptr;
  return 0;
}

int bthread_timed_join(bthread_t tid, void** result, const timespec* abstime) {
  const TaskMeta* task = FindRunningTask(tid);
  if (task != nullptr && task != CurrentTask()) {
    if (!IsValidTime(abstime)) return EINVAL;
    if (const int error = WaitForEndUntil(tid, ToDeadline(abstime))) return error;
  }
  return bthread_join(tid, result);
}

int bthread_detach(bthread_t tid) {
  TaskMeta* task = ClaimResult(tid);
  if (task == nullptr) return EINVAL;
  DropResult(task, tid);
  return 0;
}
