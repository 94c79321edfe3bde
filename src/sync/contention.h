// How locks tell the debugging tools about waits and owners. The hooks are defined in debug/.
#pragma once

#include <cstdint>

#include "base/atomic.h"
#include "base/clock.h"
#include "base/compiler.h"

namespace bthread::internal {

// Bits of g_lock_watchers, which debug/ sets.
inline constexpr uint32_t kProfileContention = 1;
inline constexpr uint32_t kTrackMutexOwners = 2;
extern Atomic<uint32_t> g_lock_watchers;

inline bool LocksAreWatched(uint32_t watcher) {
  return BTHREAD_UNLIKELY((g_lock_watchers.load(memory_order_relaxed) & watcher) != 0);
}

// Under kProfileContention: the caller has just waited this long for a lock. It must not park.
void OnContention(const void* lock, Nanos waited);

// Under kTrackMutexOwners: the caller has taken the mutex; is about to unlock it; is about to wait
// for it with no deadline. They must not park.
void OnMutexAcquired(const void* mutex);
void OnMutexReleased(const void* mutex);
void OnMutexBlocked(const void* mutex);

// Spans the waiting part of a lock call.
class ContentionScope {
 public:
  ContentionScope(const void* lock, bool profiled)
      : lock_(lock), began_(profiled && LocksAreWatched(kProfileContention) ? Now() : 0) {}
  ~ContentionScope() {
    if (BTHREAD_UNLIKELY(began_ != 0)) OnContention(lock_, Now() - began_);
  }
  ContentionScope(const ContentionScope&) = delete;
  ContentionScope& operator=(const ContentionScope&) = delete;

 private:
  const void* lock_;
  Nanos began_;
};

}  // namespace bthread::internal
