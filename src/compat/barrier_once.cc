// pthread barriers and once, for which the bthread calls need no adapting.

#include "base/opaque.h"
#include "compat/compat.h"

using namespace bthread::internal;

BTHREAD_COMPAT_API int bthread_compat_pthread_barrier_init(pthread_barrier_t* barrier,
                                                           const pthread_barrierattr_t* /*attr*/,
                                                           unsigned count) {
  return bthread_barrier_init(Unwrap<bthread_barrier_t>(barrier), nullptr, count);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_barrier_destroy(pthread_barrier_t* barrier) {
  return bthread_barrier_destroy(Unwrap<bthread_barrier_t>(barrier));
}

BTHREAD_COMPAT_API int bthread_compat_pthread_barrier_wait(pthread_barrier_t* barrier) {
  const int result = bthread_barrier_wait(Unwrap<bthread_barrier_t>(barrier));
  return result == BTHREAD_BARRIER_SERIAL_THREAD ? PTHREAD_BARRIER_SERIAL_THREAD : result;
}

BTHREAD_COMPAT_API int bthread_compat_pthread_once(pthread_once_t* once, void (*routine)()) {
  return bthread_once(Unwrap<bthread_once_t>(once), routine);
}
