// The mutex behind bthread_mutex_t.
//
// A running thread may take a free mutex ahead of those that wait, which keeps it on one CPU and
// its holder running. An unlock wakes one waiter and clears kContended, so that no more are woken
// while that one is on its way; it sets the bit again if others are behind it. A waiter that keeps
// losing for a millisecond is handed the mutex directly.
#pragma once

#include <bthread/types.h>

#include <cerrno>
#include <cstdint>
#include <ctime>

#include "base/atomic.h"
#include "base/clock.h"
#include "base/compiler.h"
#include "base/opaque.h"
#include "sync/contention.h"

namespace bthread::internal {

class Mutex {
 public:
  static Mutex* From(bthread_mutex_t* mutex) { return Unwrap<Mutex>(mutex); }

  void Init(int type, bool profiled);

  // These return 0 or an error number, as the C calls do. A null abstime waits for ever.
  // Acquire on locking pairs with release on unlocking, here and in the slow paths.
  int Lock(const timespec* abstime = nullptr) {
    if (LocksAreWatched(kTrackMutexOwners)) return LockSlowly(abstime, 0);
    uint32_t word = 0;
    const bool taken =
        word_.compare_exchange_strong(word, kLocked, memory_order_acquire, memory_order_relaxed);
    return BTHREAD_LIKELY(taken) ? 0 : LockSlowly(abstime, word);
  }
  int TryLock();
  int Unlock() {
    if (LocksAreWatched(kTrackMutexOwners)) return UnlockSlowly();
    uint32_t word = kLocked;
    const bool released =
        word_.compare_exchange_strong(word, 0, memory_order_release, memory_order_relaxed);
    return BTHREAD_LIKELY(released) ? 0 : UnlockSlowly();
  }

  bool IsLocked() const { return (word_.load(memory_order_relaxed) & kLocked) != 0; }
  bool knows_owner() const { return (word_.load(memory_order_relaxed) & kOwned) != 0; }

  // For condition variables. The first returns EPERM if the caller may not unlock the mutex, and
  // otherwise leaves it so that one Unlock() frees it; the second restores what that took away.
  int PrepareToWait(uint32_t* depth) {
    const uint32_t word = word_.load(memory_order_relaxed);
    if (BTHREAD_UNLIKELY((word & kOwned) != 0)) return PrepareOwnedToWait(depth);
    return (word & kLocked) != 0 ? 0 : EPERM;
  }
  void RelockAfterWait(uint32_t depth) {
    Lock();
    if (BTHREAD_UNLIKELY(depth != 0)) depth_ = depth;
  }

 private:
  static constexpr uint32_t kLocked = 1;
  // The unlocker must look in the wait queue. Set only with kLocked. It may be set with nobody
  // waiting (a wasted look); it may be clear with waiters only while a woken one is on its way.
  static constexpr uint32_t kContended = 2;
  // These never change. They live in the word so that only the mutexes that have them miss the
  // fast paths.
  static constexpr uint32_t kRecursive = 4;
  static constexpr uint32_t kErrorCheck = 8;
  static constexpr uint32_t kUnprofiled = 16;
  static constexpr uint32_t kOwned = kRecursive | kErrorCheck;

  int LockSlowly(const timespec* abstime, uint32_t seen);  // `seen` is the word that Lock() found.
  int UnlockSlowly();
  int PrepareOwnedToWait(uint32_t* depth);

  bool TryAcquire(uint32_t extra_bits);
  bool TryAcquireOrMarkContended(uint32_t extra_bits);
  int Contend(const timespec* abstime);
  int WaitToAcquire(Nanos deadline);
  void ReleaseToWaiter(uint32_t settings);
  void NoteAcquired();
  int Reenter(int refusal);
  bool HeldByCaller() const;

  Atomic<uint32_t> word_;
  uint32_t depth_;           // Locks beyond the first, for the owner of a recursive mutex.
  Relaxed<uint64_t> owner_;  // With kOwned: only a holder writes it, and only its own name.
};

}  // namespace bthread::internal
