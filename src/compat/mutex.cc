// pthread mutexes. One that is robust, has a priority protocol or is shared between processes is
// glibc's, and knows its owner by the kernel thread.

#include "compat/mutex.h"

#include <cstddef>

#include "base/opaque.h"
#include "compat/calls.h"
#include "sync/wait_queue.h"

namespace bthread::internal {
namespace {

int TypeOf(int glibc_type) {
  if (glibc_type == PTHREAD_MUTEX_RECURSIVE) return BTHREAD_MUTEX_RECURSIVE;
  return glibc_type == PTHREAD_MUTEX_ERRORCHECK ? BTHREAD_MUTEX_ERRORCHECK : BTHREAD_MUTEX_NORMAL;
}

bool NeedsGlibc(const pthread_mutexattr_t& attr) {
  int shared = 0;
  int robustness = 0;
  int protocol = 0;
  pthread_mutexattr_getpshared(&attr, &shared);
  pthread_mutexattr_getrobust(&attr, &robustness);
  pthread_mutexattr_getprotocol(&attr, &protocol);
  return shared != PTHREAD_PROCESS_PRIVATE || robustness != PTHREAD_MUTEX_STALLED ||
         protocol != PTHREAD_PRIO_NONE;
}

struct MutexStorage {
  // False if it is glibc's.
  BTHREAD_NOINLINE bool ApplyStaticKind(int seen) {
    if (seen > PTHREAD_MUTEX_ADAPTIVE_NP || seen < 0) return false;
    const WaitQueue lock(&kind);
    if (kind.load(memory_order_relaxed) == 0) return true;
    Mutex::From(&mutex)->Init(TypeOf(seen), true);
    kind.store(0, memory_order_release);  // Pairs with the acquire in Ours().
    return true;
  }

  bthread_mutex_t mutex;
  // glibc's field. A static initialiser puts a type here, which the first use applies and leaves 0.
  // The mutexes that stay glibc's have higher bits set.
  Atomic<int> kind;
};
static_assert(offsetof(MutexStorage, kind) == offsetof(pthread_mutex_t, __data.__kind));

BTHREAD_ALWAYS_INLINE Mutex* Ours(pthread_mutex_t* mutex) {
  auto* storage = Unwrap<MutexStorage>(mutex);
  const int kind = storage->kind.load(memory_order_acquire);
  if (BTHREAD_UNLIKELY(kind != 0) && !storage->ApplyStaticKind(kind)) return nullptr;
  return Mutex::From(&storage->mutex);
}

// A null abstime waits for ever. Like glibc, it looks at the time only if it has to wait.
BTHREAD_NOINLINE int LockSlowly(pthread_mutex_t* mutex, clockid_t clock, const timespec* abstime) {
  Mutex* ours = Ours(mutex);
  if (ours == nullptr) {
    NeedKernelThread();
    if (abstime == nullptr) return pthread_mutex_lock(mutex);
    // ThreadSanitizer knows only the older call.
    return clock == CLOCK_REALTIME ? pthread_mutex_timedlock(mutex, abstime)
                                   : pthread_mutex_clocklock(mutex, clock, abstime);
  }
  if (!IsValidTime(abstime)) return ours->Lock(abstime);
  return WaitForLock(
      ToDeadline(abstime, clock), [ours](const timespec* end) { return ours->Lock(end); },
      [ours] { ours->Unlock(); });
}

BTHREAD_ALWAYS_INLINE int Lock(pthread_mutex_t* mutex, clockid_t clock, const timespec* abstime) {
  Mutex* ours = Ours(mutex);
  return ours != nullptr && ours->TryLock() == 0 ? 0 : LockSlowly(mutex, clock, abstime);
}

}  // namespace

Mutex* OurMutex(pthread_mutex_t* mutex) { return Ours(mutex); }

}  // namespace bthread::internal

using namespace bthread::internal;

BTHREAD_COMPAT_API int bthread_compat_pthread_mutex_init(pthread_mutex_t* mutex,
                                                         const pthread_mutexattr_t* attr) {
  if (attr != nullptr && NeedsGlibc(*attr)) return pthread_mutex_init(mutex, attr);
  int type = PTHREAD_MUTEX_DEFAULT;
  if (attr != nullptr) pthread_mutexattr_gettype(attr, &type);
  Unwrap<MutexStorage>(mutex)->kind.store(0, memory_order_relaxed);
  Ours(mutex)->Init(TypeOf(type), true);
  return 0;
}

BTHREAD_COMPAT_API int bthread_compat_pthread_mutex_destroy(pthread_mutex_t* mutex) {
  const Mutex* ours = Ours(mutex);
  if (ours == nullptr) return pthread_mutex_destroy(mutex);
  return ours->IsLocked() ? EBUSY : 0;
}

BTHREAD_COMPAT_API int bthread_compat_pthread_mutex_lock(pthread_mutex_t* mutex) {
  return Lock(mutex, CLOCK_REALTIME, nullptr);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_mutex_trylock(pthread_mutex_t* mutex) {
  if (Mutex* ours = Ours(mutex)) return Polled(ours->TryLock());
  NeedKernelThread();
  return pthread_mutex_trylock(mutex);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_mutex_timedlock(pthread_mutex_t* mutex,
                                                              const timespec* abstime) {
  return Lock(mutex, CLOCK_REALTIME, abstime);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_mutex_clocklock(pthread_mutex_t* mutex,
                                                              clockid_t clock,
                                                              const timespec* abstime) {
  return IsWaitClock(clock) ? Lock(mutex, clock, abstime) : EINVAL;
}

BTHREAD_COMPAT_API int bthread_compat_pthread_mutex_unlock(pthread_mutex_t* mutex) {
  Mutex* ours = Ours(mutex);
  if (BTHREAD_UNLIKELY(ours == nullptr)) return pthread_mutex_unlock(mutex);
  const int error = Waking([ours] { return ours->Unlock(); });
  return BTHREAD_LIKELY(error == 0) || !ours->knows_owner() ? 0 : error;  // As lenient as glibc.
}
