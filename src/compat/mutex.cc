// pthread mutexes and condition variables.

#include "sync/mutex.h"

#include <cstddef>

#include "base/opaque.h"
#include "compat/compat.h"
#include "sync/wait_queue.h"

namespace bthread::internal {
namespace {

int TypeOf(int glibc_type) {
  if (glibc_type == PTHREAD_MUTEX_RECURSIVE) return BTHREAD_MUTEX_RECURSIVE;
  return glibc_type == PTHREAD_MUTEX_ERRORCHECK ? BTHREAD_MUTEX_ERRORCHECK : BTHREAD_MUTEX_NORMAL;
}

struct MutexStorage {
  BTHREAD_COLD void ApplyStaticType() {
    const WaitQueue lock(&static_type);
    const int type = static_type.load(memory_order_relaxed);
    if (type == 0) return;
    Mutex::From(&mutex)->Init(TypeOf(type), true);
    static_type.store(0, memory_order_release);  // Pairs with the acquire in Ready().
  }

  bthread_mutex_t mutex;
  // Where glibc's static initialisers put the type. The first use applies it and leaves 0.
  Atomic<int> static_type;
};
static_assert(offsetof(MutexStorage, static_type) == offsetof(pthread_mutex_t, __data.__kind));

Mutex* Ready(pthread_mutex_t* mutex) {
  auto* storage = Unwrap<MutexStorage>(mutex);
  if (BTHREAD_UNLIKELY(storage->static_type.load(memory_order_acquire) != 0)) {
    storage->ApplyStaticType();
  }
  return Mutex::From(&storage->mutex);
}

// For a mutex that the caller has locked, which has therefore been through Ready().
bthread_mutex_t* Held(pthread_mutex_t* mutex) { return &Unwrap<MutexStorage>(mutex)->mutex; }

bthread_cond_t* CondOf(pthread_cond_t* cond) { return Unwrap<bthread_cond_t>(cond); }

}  // namespace
}  // namespace bthread::internal

using namespace bthread::internal;

BTHREAD_COMPAT_API int bthread_compat_pthread_mutex_init(pthread_mutex_t* mutex,
                                                         const pthread_mutexattr_t* attr) {
  int type = PTHREAD_MUTEX_DEFAULT;
  if (attr != nullptr) pthread_mutexattr_gettype(attr, &type);
  Unwrap<MutexStorage>(mutex)->static_type.store(0, memory_order_relaxed);
  Ready(mutex)->Init(TypeOf(type), true);
  return 0;
}

BTHREAD_COMPAT_API int bthread_compat_pthread_mutex_destroy(pthread_mutex_t* mutex) {
  return Ready(mutex)->IsLocked() ? EBUSY : 0;
}

BTHREAD_COMPAT_API int bthread_compat_pthread_mutex_lock(pthread_mutex_t* mutex) {
  return Ready(mutex)->Lock();
}

BTHREAD_COMPAT_API int bthread_compat_pthread_mutex_trylock(pthread_mutex_t* mutex) {
  return Polled(Ready(mutex)->TryLock());
}

BTHREAD_COMPAT_API int bthread_compat_pthread_mutex_timedlock(pthread_mutex_t* mutex,
                                                              const timespec* abstime) {
  return Ready(mutex)->Lock(abstime);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_mutex_clocklock(pthread_mutex_t* mutex,
                                                              clockid_t clock,
                                                              const timespec* abstime) {
  if (!IsWaitClock(clock)) return EINVAL;
  const timespec realtime = OnRealtimeClock(clock, *abstime);
  return Ready(mutex)->Lock(&realtime);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_mutex_unlock(pthread_mutex_t* mutex) {
  return Ready(mutex)->Unlock();
}

BTHREAD_COMPAT_API int bthread_compat_pthread_cond_init(pthread_cond_t* cond,
                                                        const pthread_condattr_t* attr) {
  clockid_t clock = CLOCK_REALTIME;
  if (attr != nullptr) pthread_condattr_getclock(attr, &clock);
  bthread_condattr_t ours;
  bthread_condattr_init(&ours);
  bthread_condattr_setclock(&ours, clock);
  return bthread_cond_init(CondOf(cond), &ours);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_cond_destroy(pthread_cond_t* cond) {
  return bthread_cond_destroy(CondOf(cond));
}

BTHREAD_COMPAT_API int bthread_compat_pthread_cond_signal(pthread_cond_t* cond) {
  return bthread_cond_signal(CondOf(cond));
}

BTHREAD_COMPAT_API int bthread_compat_pthread_cond_broadcast(pthread_cond_t* cond) {
  return bthread_cond_broadcast(CondOf(cond));
}

BTHREAD_COMPAT_API int bthread_compat_pthread_cond_wait(pthread_cond_t* cond,
                                                        pthread_mutex_t* mutex) {
  return bthread_cond_wait(CondOf(cond), Held(mutex));
}

BTHREAD_COMPAT_API int bthread_compat_pthread_cond_timedwait(pthread_cond_t* cond,
                                                             pthread_mutex_t* mutex,
                                                             const timespec* abstime) {
  return bthread_cond_timedwait(CondOf(cond), Held(mutex), abstime);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_cond_clockwait(pthread_cond_t* cond,
                                                             pthread_mutex_t* mutex,
                                                             clockid_t clock,
                                                             const timespec* abstime) {
  return bthread_cond_clockwait(CondOf(cond), Held(mutex), clock, abstime);
}
