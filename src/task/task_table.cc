#include "task/task_table.h"

#include "base/lifecycle.h"
#include "base/per_thread.h"

namespace bthread::internal {
namespace {

// TaskMeta::result_owners is the bthread's version, then kUnclaimed, then a count of owners.
constexpr uint64_t kOwnerMask = 3;
constexpr uint64_t kUnclaimed = 4;
constexpr int kVersionShift = 3;

bool IsUnclaimed(uint64_t word, bthread_t id) {
  return word >> kVersionShift == VersionOf(id) && (word & kUnclaimed) != 0;
}

struct ThreadSlots {
  ~ThreadSlots() { g_task_table.Flush(&cache); }
  SlotCache cache;
};

BTHREAD_AT_LOAD void Subscribe() {
  AtHousekeeping([] { return g_task_table.Trim(); });
  AtForkInChild([] { g_task_table.ResetAfterFork(); });
}

}  // namespace

SlotPool<TaskMeta> g_task_table;

bool WasIssued(bthread_t id) {
  const TaskMeta* task = g_task_table.Find(SlotOf(id));
  if (task == nullptr || VersionOf(id) == 0) return false;
  return VersionOf(id) <= task->LastVersion() ||
         VersionOf(id) <= g_task_table.VersionFloor(SlotOf(id));
}

SlotCache* PlainThreadSlotCache() {
  ThreadSlots* slots = PerThread<ThreadSlots>::Get();
  return slots == nullptr ? nullptr : &slots->cache;
}

void ShareSlotWithResult(TaskMeta* task, uint64_t version) {
  task->result_owners.store(version << kVersionShift | kUnclaimed | 2, memory_order_relaxed);
}

TaskMeta* ClaimResult(bthread_t id) {
  TaskMeta* task = g_task_table.Find(SlotOf(id));
  if (task == nullptr || g_task_table.IsInherited(SlotOf(id))) return nullptr;
  uint64_t word = task->result_owners.load(memory_order_relaxed);
  do {
    if (!IsUnclaimed(word, id)) return nullptr;
  } while (
      !task->result_owners.compare_exchange_weak(word, word - kUnclaimed, memory_order_relaxed));
  return task;
}

bool HasUnclaimedResult(bthread_t id) {
  const TaskMeta* task = g_task_table.Find(SlotOf(id));
  return task != nullptr && !g_task_table.IsInherited(SlotOf(id)) &&
         IsUnclaimed(task->result_owners.load(memory_order_relaxed), id);
}

bool ReleaseSharedSlot(TaskMeta* task) {
  // Each owner's use of the slot comes before the other's freeing of it.
  return (task->result_owners.fetch_sub(1, memory_order_acq_rel) & kOwnerMask) == 1;
}

}  // namespace bthread::internal
