// pthread read-write locks: ours, with glibc's preference for readers and its EDEADLK.

#include <bthread/rwlock.h>

#include <array>
#include <cstddef>

#include "base/opaque.h"
#include "compat/compat.h"
#include "sync/wait_queue.h"

namespace bthread::internal {
namespace {

struct RwLockStorage {
  void Init(int kind) {
    // In glibc, PTHREAD_RWLOCK_PREFER_WRITER_NP prefers readers too.
    const bool prefer_readers = kind != PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP;
    lock = BTHREAD_RWLOCK_INITIALIZER_NP(prefer_readers, true);
    ready.store(true, memory_order_release);  // Pairs with the acquire in Ready().
  }

  BTHREAD_COLD void ApplyStaticKind() {
    const WaitQueue guard(&ready);
    if (!ready.load(memory_order_relaxed)) Init(static_kind);
  }

  bthread_rwlock_t lock;
  Atomic<bool> ready;  // False from a static initialiser until the first use.
  std::array<char, 15> unused;
  int static_kind;  // Where glibc's static initialisers put the kind.
};
static_assert(offsetof(RwLockStorage, static_kind) == offsetof(pthread_rwlock_t, __data.__flags));

bthread_rwlock_t* Ready(pthread_rwlock_t* lock) {
  auto* storage = Unwrap<RwLockStorage>(lock);
  if (BTHREAD_UNLIKELY(!storage->ready.load(memory_order_acquire))) storage->ApplyStaticKind();
  return &storage->lock;
}

}  // namespace
}  // namespace bthread::internal

using namespace bthread::internal;

BTHREAD_COMPAT_API int bthread_compat_pthread_rwlock_init(pthread_rwlock_t* lock,
                                                          const pthread_rwlockattr_t* attr) {
  int kind = PTHREAD_RWLOCK_DEFAULT_NP;
  if (attr != nullptr) pthread_rwlockattr_getkind_np(attr, &kind);
  Unwrap<RwLockStorage>(lock)->Init(kind);
  return 0;
}

BTHREAD_COMPAT_API int bthread_compat_pthread_rwlock_destroy(pthread_rwlock_t* lock) {
  return bthread_rwlock_destroy(Ready(lock));
}

BTHREAD_COMPAT_API int bthread_compat_pthread_rwlock_rdlock(pthread_rwlock_t* lock) {
  return bthread_rwlock_rdlock(Ready(lock));
}

BTHREAD_COMPAT_API int bthread_compat_pthread_rwlock_tryrdlock(pthread_rwlock_t* lock) {
  return Polled(bthread_rwlock_tryrdlock(Ready(lock)));
}

BTHREAD_COMPAT_API int bthread_compat_pthread_rwlock_timedrdlock(pthread_rwlock_t* lock,
                                                                 const timespec* abstime) {
  return WaitByClock(bthread_rwlock_timedrdlock, Ready(lock), CLOCK_REALTIME, *abstime);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_rwlock_clockrdlock(pthread_rwlock_t* lock,
                                                                 clockid_t clock,
                                                                 const timespec* abstime) {
  return WaitByClock(bthread_rwlock_timedrdlock, Ready(lock), clock, *abstime);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_rwlock_wrlock(pthread_rwlock_t* lock) {
  return bthread_rwlock_wrlock(Ready(lock));
}

BTHREAD_COMPAT_API int bthread_compat_pthread_rwlock_trywrlock(pthread_rwlock_t* lock) {
  return Polled(bthread_rwlock_trywrlock(Ready(lock)));
}

BTHREAD_COMPAT_API int bthread_compat_pthread_rwlock_timedwrlock(pthread_rwlock_t* lock,
                                                                 const timespec* abstime) {
  return WaitByClock(bthread_rwlock_timedwrlock, Ready(lock), CLOCK_REALTIME, *abstime);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_rwlock_clockwrlock(pthread_rwlock_t* lock,
                                                                 clockid_t clock,
                                                                 const timespec* abstime) {
  return WaitByClock(bthread_rwlock_timedwrlock, Ready(lock), clock, *abstime);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_rwlock_unlock(pthread_rwlock_t* lock) {
  return bthread_rwlock_unlock(Ready(lock));
}
