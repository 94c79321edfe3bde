#include "scope/scope.h"

#include <algorithm>
#include <utility>

#include "base/check.h"
#include "base/intrusive_list.h"
#include "base/spin_lock.h"
#include "sync/wait_queue.h"

namespace bthread::internal {

bool Scope::LockIfOpen(bthread_scope_t handle) {
  const uint64_t unlocked = UnlockedWord(handle);
  for (Backoff backoff;; backoff.Pause()) {
    // Acquire: pairs with Unlock(), so a joiner that finds the scope closed sees its members'
    // writes.
    const uint64_t word = word_.load(memory_order_acquire);
    if ((word & ~kLocked) != unlocked) return false;
    if (word == unlocked && TryLockFrom(word)) return true;
  }
}

// Acquire: pairs with Unlock().
bool Scope::TryLockFrom(uint64_t unlocked) {
  return word_.compare_exchange_strong(unlocked, unlocked | kLocked, memory_order_acquire,
                                       memory_order_relaxed);
}

void Scope::Lock() {
  const bool open = LockIfOpen(id());
  BTHREAD_CHECK(open);
}

void Scope::Unlock(uint64_t cleared) {
  const uint64_t word = word_.load(memory_order_relaxed);
  BTHREAD_CHECK(word == (UnlockedWord(id()) | kLocked));
  word_.store(word & ~cleared, memory_order_release);
}

bthread_scope_t Scope::Open(Scope* parent, Nanos deadline) {
  const bthread_scope_t handle = (LastVersion() + 1) << kSlotIndexBits | slot_;
  members_ = nullptr;
  parent_ = parent;
  children_ = nullptr;
  has_joiners_ = false;
  // Release: as Unlock(), for a joiner of the slot's last scope that looks only now.
  word_.store(UnlockedWord(handle), memory_order_release);
  if (parent == nullptr) {
    Reset(handle, deadline, 0);
    return handle;
  }
  parent->Lock();
  Reset(handle, std::min(deadline, parent->deadline()), parent->cause());
  RingPushBack(&parent->children_, this);
  parent->Unlock();
  return handle;
}

bool Scope::Admit(bthread_scope_t handle, Member* member) {
  if (!LockIfOpen(handle)) return false;
  RingPushBack(&members_, member);
  Unlock();
  return true;
}

void Scope::Dismiss(Member* member) {
  Lock();
  RingRemove(&members_, member);
  const bool wake = members_ == nullptr && std::exchange(has_joiners_, false);
  Unlock();
  if (wake) WaitQueue(this).WakeAll();  // If the slot is reused by now, its joiners look again.
}

// Returns the first child to visit. A scope that has a cause already needs no visit, and nor do its
// descendants: an earlier walk has been through them, or their deadlines have passed too.
Scope* Scope::CancelOne(CancelBatch* batch) {
  if (!Cancel()) return nullptr;
  for (Member* member = members_; member != nullptr; member = RingNext(members_, member)) {
    batch->Add(member);
  }
  return children_;
}

// Depth first, with the path from here locked, and without recursion: the tree may be deep and the
// stack small. A second canceller waits for the lock, so it too returns only when all is done.
bool Scope::CancelTree(bthread_scope_t handle) {
  CancelBatch batch;
  if (!LockIfOpen(handle)) return false;
  for (Scope* scope = this;;) {
    Scope* following = scope->CancelOne(&batch);
    while (following == nullptr && scope != this) {
      Scope* parent = scope->parent_;
      following = RingNext(parent->children_, scope);
      std::exchange(scope, parent)->Unlock();
    }
    if (following == nullptr) break;
    scope = following;
    scope->Lock();
  }
  Unlock();
  return true;
}

Scope::Joined Scope::Join(bthread_scope_t handle, Nanos deadline) {
  if (!LockIfOpen(handle)) return Joined::kStale;
  Backoff backoff;
  bool timed_out = false;
  do {
    if (members_ == nullptr) {
      if (TryClose()) return Joined::kClosed;
      Unlock();  // The parent's holder may be waiting for this lock.
      backoff.Pause();
    } else if (timed_out) {
      Unlock();
      return Joined::kTimedOut;
    } else {
      timed_out = !WaitForMembers(handle, deadline);
    }
  } while (LockIfOpen(handle));
  return Joined::kClosedByRival;
}

// Unlocks the scope. False if the deadline came.
bool Scope::WaitForMembers(bthread_scope_t handle, Nanos deadline) {
  QueuedWaiter waiter(WaitReason::kScope, reinterpret_cast<const void*>(handle), deadline);
  has_joiners_ = true;
  WaitQueue queue(this);
  Unlock();
  return queue.Wait(&waiter) == WaitResult::kWoken;
}

// Takes the scope out of the tree and unlocks it for good, unless the parent's lock is taken.
// Children that outlive it pass to the parent, so that cancelling a request still reaches them.
bool Scope::TryClose() {
  BTHREAD_CHECK(members_ == nullptr);
  Scope* parent = parent_;
  if (parent != nullptr) {
    if (!parent->TryLock()) return false;
    RingRemove(&parent->children_, this);
  }
  while (Scope* child = children_) {
    child->Lock();
    BTHREAD_CHECK(child->parent_ == this);
    RingRemove(&children_, child);
    child->parent_ = parent;
    if (parent != nullptr) RingPushBack(&parent->children_, child);
    child->Unlock();
  }
  if (parent != nullptr) parent->Unlock();
  Unlock(kLocked | kOpen);
  return true;
}

}  // namespace bthread::internal
