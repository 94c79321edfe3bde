// A scope: its members, and its place in the tree of scopes.
//
// Locks are taken from the root down. The lock is a bit of the word that holds the version, so a
// stale handle never locks, or even writes to, a slot that has been reused or trimmed.
#pragma once

#include <bthread/scope.h>

#include <cstdint>

#include "base/atomic.h"
#include "base/clock.h"
#include "base/compiler.h"
#include "base/slot_pool.h"
#include "worker/cancellation.h"

namespace bthread::internal {

// One bthread's place in a scope, from just before its start until it has ended.
struct alignas(kCacheLine) Member : CancelTarget {
  // For SlotPool. No id names a member.
  static uint64_t LastVersion() { return 0; }
  void InitSlot(uint32_t index, uint64_t /*last_version*/) { slot = index; }

  uint32_t slot;
  Member* next;  // The scope's ring, under its lock.
  Member* prev;
};

class alignas(kCacheLine) Scope : public CancelSource {
 public:
  // A handle is a version above a slot's index. No version is 0.
  static constexpr uint64_t kLastVersion = ~uint64_t{0} >> kSlotIndexBits;

  static Scope* Of(const Member& member) { return static_cast<Scope*>(member.source()); }

  // For SlotPool.
  uint64_t LastVersion() const { return word_.load(memory_order_relaxed) >> kVersionShift; }
  void InitSlot(uint32_t index, uint64_t last_version) {
    slot_ = index;
    word_.store(last_version << kVersionShift, memory_order_release);  // See Open().
  }

  // Makes a free slot a scope, and returns its handle. `parent` is null or the caller's own scope.
  bthread_scope_t Open(Scope* parent, Nanos deadline);

  // Both return false if the handle is stale. Neither parks.
  bool Admit(bthread_scope_t handle, Member* member);
  bool CancelTree(bthread_scope_t handle);

  // For a member that has ended, or could not be started. The scope may be gone afterwards.
  void Dismiss(Member* member);

  enum class Joined {
    kStale,
    kTimedOut,
    kClosed,        // The slot is the caller's to free.
    kClosedByRival  // By another joiner, while this one waited.
  };
  // Parks until there is no member, and then makes the handle stale.
  Joined Join(bthread_scope_t handle, Nanos deadline);

  // The parent's ring of children, under the parent's lock.
  Scope* next;
  Scope* prev;

 private:
  static constexpr uint64_t kLocked = 1;
  static constexpr uint64_t kOpen = 2;
  static constexpr int kVersionShift = 2;

  static uint64_t UnlockedWord(bthread_scope_t handle) {
    return handle >> kSlotIndexBits << kVersionShift | kOpen;
  }

  // False if the handle is stale.
  bool LockIfOpen(bthread_scope_t handle);
  // These are for a scope that cannot close meanwhile: one that has a member, or whose parent or
  // child the caller has locked.
  void Lock();
  bool TryLock() { return TryLockFrom(UnlockedWord(id())); }
  bool TryLockFrom(uint64_t unlocked);
  void Unlock(uint64_t cleared = kLocked);

  Scope* CancelOne(CancelBatch* batch);
  bool WaitForMembers(bthread_scope_t handle, Nanos deadline);
  bool TryClose();

  Atomic<uint64_t> word_;  // version | kOpen | kLocked
  // Guarded by the lock.
  Member* members_;
  Scope* parent_;  // Changes only under the parent's lock as well.
  Scope* children_;
  // Some may wait in the WaitQueue at this address. It may be left set by one that timed out.
  bool has_joiners_;
  uint32_t slot_;
};

}  // namespace bthread::internal
