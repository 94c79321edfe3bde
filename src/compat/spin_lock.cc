// pthread spin locks. Nothing preempts a bthread, so threads that only spun could occupy every
// worker while the holder waited for one. These spin briefly and then park. A bthread_mutex_t
// would do, but a pthread_spinlock_t has only four bytes.

#include "base/opaque.h"
#include "compat/compat.h"
#include "sync/wait_queue.h"

namespace bthread::internal {
namespace {

class ParkingSpinLock {
 public:
  static ParkingSpinLock* From(pthread_spinlock_t* lock) {
    return Unwrap<ParkingSpinLock>(const_cast<int*>(lock));
  }

  void Init() { word_.store(kFree, memory_order_relaxed); }

  // Acquire on locking pairs with release on unlocking.
  bool TryLock() {
    int expected = kFree;
    return word_.compare_exchange_strong(expected, kLocked, memory_order_acquire,
                                         memory_order_relaxed);
  }

  void Lock() {
    if (BTHREAD_UNLIKELY(!TryLock())) LockContended();
  }

  void Unlock() {
    int expected = kLocked;
    if (word_.compare_exchange_strong(expected, kFree, memory_order_release,
                                      memory_order_relaxed)) {
      return;
    }
    WaitQueue queue(this);
    queue.WakeOne();
    word_.store(kFree, memory_order_release);  // Last, since the lock may then be freed.
  }

 private:
  // kContended may be set with nobody waiting. It is clear with waiters only while a woken one, who
  // will set it again, is on its way.
  enum : int { kFree, kLocked, kContended };
  static constexpr int kSpins = 64;

  BTHREAD_NOINLINE void LockContended() {
    for (int spin = 0; spin < kSpins; ++spin) {
      CpuRelax();
      if (word_.load(memory_order_relaxed) == kFree && TryLock()) return;
    }
    for (;;) {
      QueuedWaiter waiter(WaitReason::kMutex, this);
      WaitQueue queue(this);
      if (word_.exchange(kContended, memory_order_acquire) == kFree) return;
      queue.Wait(&waiter);
    }
  }

  Atomic<int> word_;
};

}  // namespace
}  // namespace bthread::internal

using namespace bthread::internal;

BTHREAD_COMPAT_API int bthread_compat_pthread_spin_init(pthread_spinlock_t* lock, int shared) {
  if (shared != PTHREAD_PROCESS_PRIVATE) return ENOTSUP;
  ParkingSpinLock::From(lock)->Init();
  return 0;
}

BTHREAD_COMPAT_API int bthread_compat_pthread_spin_destroy(pthread_spinlock_t* /*lock*/) {
  return 0;
}

BTHREAD_COMPAT_API int bthread_compat_pthread_spin_lock(pthread_spinlock_t* lock) {
  ParkingSpinLock::From(lock)->Lock();
  return 0;
}

BTHREAD_COMPAT_API int bthread_compat_pthread_spin_trylock(pthread_spinlock_t* lock) {
  return Polled(ParkingSpinLock::From(lock)->TryLock() ? 0 : EBUSY);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_spin_unlock(pthread_spinlock_t* lock) {
  ParkingSpinLock::From(lock)->Unlock();
  return 0;
}
