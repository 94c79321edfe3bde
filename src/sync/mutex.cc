#include "sync/mutex.h"

#include <bthread/bthread.h>

#include "sched/tunables.h"
#include "sync/caller_name.h"
#include "sync/lock_spinning.h"
#include "sync/wait_queue.h"

namespace bthread::internal {
namespace {

// What a waiter and its waker tell each other in QueuedWaiter::note.
constexpr uint32_t kStarving = 1;    // From the waiter. If the waker leaves it, the mutex is yours.
constexpr uint32_t kOthersWait = 2;  // From the waker.

struct MutexAttributes {
  int32_t type;
  bool unprofiled;
};

bool IsValidType(int type) {
  return type >= BTHREAD_MUTEX_NORMAL && type <= BTHREAD_MUTEX_ERRORCHECK;
}

}  // namespace

Atomic<uint32_t> g_lock_watchers{0};

void Mutex::Init(int type, bool profiled) {
  word_.store((type == BTHREAD_MUTEX_RECURSIVE ? kRecursive : 0) |
                  (type == BTHREAD_MUTEX_ERRORCHECK ? kErrorCheck : 0) |
                  (profiled ? 0 : kUnprofiled),
              memory_order_relaxed);
  depth_ = 0;
  owner_.set(0);
}

bool Mutex::TryAcquire(uint32_t extra_bits) {
  uint32_t word = word_.load(memory_order_relaxed);
  while ((word & kLocked) == 0) {
    if (word_.compare_exchange_weak(word, word | kLocked | extra_bits, memory_order_acquire)) {
      return true;
    }
  }
  return false;
}

// Under the queue's lock, so that whoever sees kContended finds us in the queue.
bool Mutex::TryAcquireOrMarkContended(uint32_t extra_bits) {
  while (!TryAcquire(extra_bits)) {
    uint32_t word = word_.load(memory_order_relaxed) | kLocked;
    if (word_.compare_exchange_weak(word, word | kContended, memory_order_relaxed)) return false;
  }
  return true;
}

// For a caller that has just found the mutex taken.
int Mutex::Contend(const timespec* abstime) {
  const ContentionScope scope(this, (word_.load(memory_order_relaxed) & kUnprofiled) == 0);
  StandBackIfCollidingOften();
  // Once someone has queued, the hold is known to be long.
  const bool spun = SpinWhileHeld(word_, kLocked | kContended, kLocked);
  if (TryAcquire(0)) {
    if (!spun) NoteCollision();
    return 0;
  }
  if (!IsValidTime(abstime)) return EINVAL;
  return WaitToAcquire(ToDeadline(abstime));
}

int Mutex::WaitToAcquire(Nanos deadline) {
  uint32_t extra_bits = 0;
  Nanos first_loss = 0;
  for (bool woken = false;; woken = true) {
    if (deadline == kNever && LocksAreWatched(kTrackMutexOwners)) OnMutexBlocked(this);
    QueuedWaiter waiter(WaitReason::kMutex, this, deadline);
    waiter.RankByPriority();
    if (woken) {
      const Nanos now = Now();
      if (first_loss == 0) first_loss = now;
      if (now - first_loss >= kStarvation) waiter.note = kStarving;
    }
    WaitQueue queue(this);
    if (TryAcquireOrMarkContended(extra_bits)) {
      if (!woken) NoteCollision();
      return 0;
    }
    if (queue.Wait(&waiter, woken) == WaitResult::kTimedOut) return ETIMEDOUT;
    if (waiter.note == kStarving) return 0;
    extra_bits = waiter.note == kOthersWait ? kContended : 0;
    if (TryAcquire(extra_bits)) return 0;
  }
}

void Mutex::ReleaseToWaiter(uint32_t settings) {
  WaitQueue queue(this);
  QueuedWaiter* waiter = queue.WakeOne();
  const bool others = waiter != nullptr && !queue.empty();
  // Nobody changes a word that is locked and contended. After this store the mutex may be freed.
  if (waiter != nullptr && waiter->note == kStarving) {
    word_.store(settings | kLocked | (others ? kContended : 0), memory_order_relaxed);
    return;
  }
  if (others) waiter->note = kOthersWait;
  word_.store(settings, memory_order_release);
}

bool Mutex::HeldByCaller() const {
  return (word_.load(memory_order_relaxed) & kOwned) != 0 && owner_.get() == CallerName();
}

int Mutex::Reenter(int refusal) {
  if ((word_.load(memory_order_relaxed) & kRecursive) == 0) return refusal;
  if (depth_ == UINT32_MAX) return EAGAIN;
  ++depth_;
  return 0;
}

void Mutex::NoteAcquired() {
  if ((word_.load(memory_order_relaxed) & kOwned) != 0) owner_.set(CallerName());
  if (LocksAreWatched(kTrackMutexOwners)) OnMutexAcquired(this);
}

int Mutex::LockSlowly(const timespec* abstime, uint32_t seen) {
  if (HeldByCaller()) return Reenter(EDEADLK);
  if ((seen & kLocked) != 0 || !TryAcquire(0)) {
    if (const int error = Contend(abstime)) return error;
  }
  NoteAcquired();
  return 0;
}

int Mutex::TryLock() {
  if (HeldByCaller()) return Reenter(EBUSY);
  if (!TryAcquire(0)) return EBUSY;
  NoteAcquired();
  return 0;
}

int Mutex::UnlockSlowly() {
  uint32_t word = word_.load(memory_order_relaxed);
  if ((word & kLocked) == 0) return EPERM;
  if ((word & kOwned) != 0) {
    if (!HeldByCaller()) return EPERM;
    if (depth_ != 0) {
      --depth_;
      return 0;
    }
    owner_.set(0);
  }
  if (LocksAreWatched(kTrackMutexOwners)) OnMutexReleased(this);
  while ((word & kContended) == 0) {
    if (word_.compare_exchange_weak(word, word & ~kLocked, memory_order_release,
                                    memory_order_relaxed)) {
      return 0;
    }
  }
  ReleaseToWaiter(word & ~(kLocked | kContended));
  return 0;
}

int Mutex::PrepareOwnedToWait(uint32_t* depth) {
  if (!HeldByCaller()) return EPERM;
  *depth = depth_;
  depth_ = 0;
  return 0;
}

}  // namespace bthread::internal

using namespace bthread::internal;

int bthread_mutexattr_init(bthread_mutexattr_t* attr) {
  if (attr == nullptr) return EINVAL;
  *attr = {};
  return 0;
}

int bthread_mutexattr_destroy(bthread_mutexattr_t* attr) { return attr == nullptr ? EINVAL : 0; }

int bthread_mutexattr_disable_csite(bthread_mutexattr_t* attr) {
  if (attr == nullptr) return EINVAL;
  Unwrap<MutexAttributes>(attr)->unprofiled = true;
  return 0;
}

int bthread_mutexattr_settype(bthread_mutexattr_t* attr, int type) {
  if (attr == nullptr || !IsValidType(type)) return EINVAL;
  Unwrap<MutexAttributes>(attr)->type = type;
  return 0;
}

int bthread_mutexattr_gettype(const bthread_mutexattr_t* attr, int* type) {
  if (attr == nullptr || type == nullptr) return EINVAL;
  *type = Unwrap<const MutexAttributes>(attr)->type;
  return 0;
}

int bthread_mutex_init(bthread_mutex_t* mutex, const bthread_mutexattr_t* attr) {
  const MutexAttributes settings =
      attr == nullptr ? MutexAttributes{} : *Unwrap<const MutexAttributes>(attr);
  if (mutex == nullptr || !IsValidType(settings.type)) return EINVAL;
  Mutex::From(mutex)->Init(settings.type, !settings.unprofiled);
  return 0;
}

int bthread_mutex_destroy(bthread_mutex_t* mutex) { return mutex == nullptr ? EINVAL : 0; }

int bthread_mutex_lock(bthread_mutex_t* mutex) {
  return BTHREAD_UNLIKELY(mutex == nullptr) ? EINVAL : Mutex::From(mutex)->Lock();
}

int bthread_mutex_trylock(bthread_mutex_t* mutex) {
  return mutex == nullptr ? EINVAL : Mutex::From(mutex)->TryLock();
}

int bthread_mutex_timedlock(bthread_mutex_t* mutex, const timespec* abstime) {
  return mutex == nullptr ? EINVAL : Mutex::From(mutex)->Lock(abstime);
}

int bthread_mutex_unlock(bthread_mutex_t* mutex) {
  return BTHREAD_UNLIKELY(mutex == nullptr) ? EINVAL : Mutex::From(mutex)->Unlock();
}
