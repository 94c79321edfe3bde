// pthread read-write locks: ours, with glibc's preference for readers and its EDEADLK. One
// that is shared between processes is glibc's, and knows its writer by the kernel thread.

#include <bthread/rwlock.h>

#include <array>
#include <cstddef>

#include "base/opaque.h"
#include "compat/calls.h"
#include "sync/wait_queue.h"

namespace bthread::internal {
namespace {

struct RwLockStorage {
  void Init(int kind) {
    // In glibc, PTHREAD_RWLOCK_PREFER_WRITER_NP prefers readers too.
    const bool prefer_readers = kind != PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP;
    lock = BTHREAD_RWLOCK_INITIALIZER_NP(prefer_readers, true);
    ready.store(true, memory_order_release);  // Pairs with the acquire in Ours().
  }

  // False if it is glibc's.
  BTHREAD_COLD bool ApplyStaticKind(const pthread_rwlock_t& as_glibcs) {
    const WaitQueue guard(&ready);
    if (ready.load(memory_order_relaxed)) return true;
    if (as_glibcs.__data.__shared != 0) return false;
    Init(static_kind);
    return true;
  }

  bthread_rwlock_t lock;
  Atomic<bool> ready;  // False until the first use after a static initialiser, and in glibc's.
  std::array<char, 15> unused;
  int static_kind;  // Where glibc's static initialisers put the kind.
};
static_assert(offsetof(RwLockStorage, static_kind) == offsetof(pthread_rwlock_t, __data.__flags));

// Null if it is glibc's.
bthread_rwlock_t* Ours(pthread_rwlock_t* lock) {
  auto* storage = Unwrap<RwLockStorage>(lock);
  const bool ours =
      BTHREAD_LIKELY(storage->ready.load(memory_order_acquire)) || storage->ApplyStaticKind(*lock);
  return ours ? &storage->lock : nullptr;
}

// The calls for reading, or for writing.
struct Side {
  int (*try_lock)(bthread_rwlock_t*);
  int (*timed_lock)(bthread_rwlock_t*, const timespec*);
  int (*glibc_try_lock)(pthread_rwlock_t*);
  int (*glibc_lock)(pthread_rwlock_t*);
  int (*glibc_clock_lock)(pthread_rwlock_t*, clockid_t, const timespec*);
};
constexpr Side kReading{bthread_rwlock_tryrdlock, bthread_rwlock_timedrdlock,
                        pthread_rwlock_tryrdlock, pthread_rwlock_rdlock,
                        pthread_rwlock_clockrdlock};
constexpr Side kWriting{bthread_rwlock_trywrlock, bthread_rwlock_timedwrlock,
                        pthread_rwlock_trywrlock, pthread_rwlock_wrlock,
                        pthread_rwlock_clockwrlock};

int TryLock(const Side& side, pthread_rwlock_t* lock) {
  if (bthread_rwlock_t* ours = Ours(lock)) return Polled(side.try_lock(ours));
  NeedKernelThread();
  return side.glibc_try_lock(lock);
}

// Like glibc, it refuses a bad time even if it need not wait.
int Lock(const Side& side, pthread_rwlock_t* lock, clockid_t clock, const timespec* abstime) {
  if (!IsWaitClock(clock) || !IsValidTime(abstime)) return EINVAL;
  bthread_rwlock_t* ours = Ours(lock);
  if (ours == nullptr) {
    NeedKernelThread();
    return abstime == nullptr ? side.glibc_lock(lock) : side.glibc_clock_lock(lock, clock, abstime);
  }
  if (side.try_lock(ours) == 0) return 0;
  return WaitForLock(
      ToDeadline(abstime, clock), [&](const timespec* end) { return side.timed_lock(ours, end); },
      [ours] { bthread_rwlock_unlock(ours); });
}

}  // namespace
}  // namespace bthread::internal

using namespace bthread::internal;

BTHREAD_COMPAT_API int bthread_compat_pthread_rwlock_init(pthread_rwlock_t* lock,
                                                          const pthread_rwlockattr_t* attr) {
  int kind = PTHREAD_RWLOCK_DEFAULT_NP;
  int shared = PTHREAD_PROCESS_PRIVATE;
  if (attr != nullptr) pthread_rwlockattr_getkind_np(attr, &kind);
  if (attr != nullptr) pthread_rwlockattr_getpshared(attr, &shared);
  if (shared != PTHREAD_PROCESS_PRIVATE) return pthread_rwlock_init(lock, attr);
  Unwrap<RwLockStorage>(lock)->Init(kind);
  return 0;
}

BTHREAD_COMPAT_API int bthread_compat_pthread_rwlock_destroy(pthread_rwlock_t* lock) {
  bthread_rwlock_t* ours = Ours(lock);
  return ours != nullptr ? bthread_rwlock_destroy(ours) : pthread_rwlock_destroy(lock);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_rwlock_rdlock(pthread_rwlock_t* lock) {
  return Lock(kReading, lock, CLOCK_REALTIME, nullptr);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_rwlock_tryrdlock(pthread_rwlock_t* lock) {
  return TryLock(kReading, lock);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_rwlock_timedrdlock(pthread_rwlock_t* lock,
                                                                 const timespec* abstime) {
  return Lock(kReading, lock, CLOCK_REALTIME, abstime);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_rwlock_clockrdlock(pthread_rwlock_t* lock,
                                                                 clockid_t clock,
                                                                 const timespec* abstime) {
  return Lock(kReading, lock, clock, abstime);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_rwlock_wrlock(pthread_rwlock_t* lock) {
  return Lock(kWriting, lock, CLOCK_REALTIME, nullptr);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_rwlock_trywrlock(pthread_rwlock_t* lock) {
  return TryLock(kWriting, lock);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_rwlock_timedwrlock(pthread_rwlock_t* lock,
                                                                 const timespec* abstime) {
  return Lock(kWriting, lock, CLOCK_REALTIME, abstime);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_rwlock_clockwrlock(pthread_rwlock_t* lock,
                                                                 clockid_t clock,
                                                                 const timespec* abstime) {
  return Lock(kWriting, lock, clock, abstime);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_rwlock_unlock(pthread_rwlock_t* lock) {
  bthread_rwlock_t* ours = Ours(lock);
  if (ours == nullptr) return pthread_rwlock_unlock(lock);
  return Waking([ours] { return bthread_rwlock_unlock(ours); });
}
