#pragma once

#include <bthread/errno.h>

#include <cstdint>

#include "base/compiler.h"
#include "worker/task_group.h"

namespace bthread::internal {

// Names the calling bthread or plain thread, as the owner of a lock; never 0. Both are addresses,
// so they cannot collide; the version on top keeps a bthread from owning what an earlier one in its
// slot left locked.
BTHREAD_NOINLINE inline uint64_t CallerName() {
  BTHREAD_READS_THREAD_STATE();
  const TaskMeta* task = CurrentTask();
  if (task == nullptr) return reinterpret_cast<uintptr_t>(&errno);
  return reinterpret_cast<uintptr_t>(task) ^ task->LastVersion() << 48;
}

}  // namespace bthread::internal
