// Where TaskMetas live, and how an id finds one.
#pragma once

#include <bthread/types.h>

#include "base/slot_pool.h"
#include "task/task_meta.h"

namespace bthread::internal {

extern SlotPool<TaskMeta> g_task_table;

// The bthread that an id names if it is running, else null. It may end at any moment, so touch only
// what TaskMeta allows anyone to.
inline TaskMeta* FindRunningTask(bthread_t id) {
  TaskMeta* task = g_task_table.Find(SlotOf(id));
  const bool running = task != nullptr && task->life.Load().IsRunning(VersionOf(id));
  return running && !g_task_table.IsInherited(SlotOf(id)) ? task : nullptr;
}

// Whether some bthread has had this id.
bool WasIssued(bthread_t id);

// Frees an ended bthread's slot. A slot with no version left is retired instead.
inline void FreeTask(SlotCache* cache, TaskMeta* task, uint64_t version) {
  if (BTHREAD_LIKELY(version != LifeState::kLastVersion)) g_task_table.Free(cache, task->slot);
}

// The slot cache of a thread that is no worker; null if there is no memory for one.
SlotCache* PlainThreadSlotCache();

// A BTHREAD_JOINABLE bthread's slot has two owners, the bthread and its result, and is freed when
// both have let go.
void ShareSlotWithResult(TaskMeta* task, uint64_t version);
// Makes the caller the one who takes or drops the result. Null if there is none, or someone has.
TaskMeta* ClaimResult(bthread_t id);
// Whether ClaimResult() would succeed now.
bool HasUnclaimedResult(bthread_t id);
// True for the second owner to let go, who frees the slot.
bool ReleaseSharedSlot(TaskMeta* task);

}  // namespace bthread::internal
