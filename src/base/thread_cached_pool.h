// The process's one SlotPool of a type, for any thread: each has its own cache of free slots, and
// the monitor gives unused pages back. Slots from before a fork stay usable in the child, but are
// not reused there.
#pragma once

#include <cstdint>

#include "base/compiler.h"
#include "base/lifecycle.h"
#include "base/monitor_pace.h"
#include "base/per_thread.h"
#include "base/slot_pool.h"

namespace bthread::internal {

template <typename T>
class ThreadCachedPool {
 public:
  static const SlotPool<T>& slots() { return slots_; }

  // Null if memory or indexes have run out.
  static T* Allocate() {
    Cache* cache = PerThread<Cache>::Get();
    return BTHREAD_LIKELY(cache != nullptr) ? slots_.Allocate(cache) : nullptr;
  }

  static void Free(uint32_t index) {
    Cache* cache = PerThread<Cache>::Get();
    if (BTHREAD_UNLIKELY(cache == nullptr || slots_.IsInherited(index))) return;
    // The cache is about to spill, perhaps while no bthread runs and the monitor sleeps.
    if (BTHREAD_UNLIKELY(cache->size == cache->indexes.size())) MonitorPace::RequestHousekeeping();
    slots_.Free(cache, index);
  }

 private:
  struct Cache : SlotCache {
    Cache() {
      AtHousekeeping([] { return slots_.Trim(); });
      AtForkInChild([] { slots_.ResetAfterFork(); });
    }
    ~Cache() { slots_.Flush(this); }
  };

  static inline SlotPool<T> slots_;
};

}  // namespace bthread::internal
