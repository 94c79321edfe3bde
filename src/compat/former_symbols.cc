// Programs that were built against earlier headers call these. The present ones leave them to
// glibc.

#include <sched.h>
#include <semaphore.h>

#include "compat/compat.h"

BTHREAD_COMPAT_API int bthread_compat_pthread_mutexattr_setpshared(pthread_mutexattr_t* attr,
                                                                   int shared) {
  return pthread_mutexattr_setpshared(attr, shared);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_condattr_setpshared(pthread_condattr_t* attr,
                                                                  int shared) {
  return pthread_condattr_setpshared(attr, shared);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_rwlockattr_setpshared(pthread_rwlockattr_t* attr,
                                                                    int shared) {
  return pthread_rwlockattr_setpshared(attr, shared);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_barrierattr_setpshared(pthread_barrierattr_t* attr,
                                                                     int shared) {
  return pthread_barrierattr_setpshared(attr, shared);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_mutexattr_setrobust(pthread_mutexattr_t* attr,
                                                                  int robustness) {
  return pthread_mutexattr_setrobust(attr, robustness);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_mutexattr_setprotocol(pthread_mutexattr_t* attr,
                                                                    int protocol) {
  return pthread_mutexattr_setprotocol(attr, protocol);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_mutexattr_setprioceiling(pthread_mutexattr_t* attr,
                                                                       int ceiling) {
  return pthread_mutexattr_setprioceiling(attr, ceiling);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_attr_setstack(pthread_attr_t* attr, void* stack,
                                                            size_t size) {
  return pthread_attr_setstack(attr, stack, size);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_attr_setschedpolicy(pthread_attr_t* attr,
                                                                  int policy) {
  return pthread_attr_setschedpolicy(attr, policy);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_attr_setschedparam(pthread_attr_t* attr,
                                                                 const sched_param* param) {
  return pthread_attr_setschedparam(attr, param);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_attr_setaffinity_np(pthread_attr_t* attr, size_t size,
                                                                  const cpu_set_t* cpus) {
  return pthread_attr_setaffinity_np(attr, size, cpus);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_spin_init(pthread_spinlock_t* lock, int shared) {
  return pthread_spin_init(lock, shared);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_spin_destroy(pthread_spinlock_t* lock) {
  return pthread_spin_destroy(lock);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_spin_unlock(pthread_spinlock_t* lock) {
  return pthread_spin_unlock(lock);
}

BTHREAD_COMPAT_API int bthread_compat_sem_destroy(sem_t* sem) { return sem_destroy(sem); }

BTHREAD_COMPAT_API int bthread_compat_sem_getvalue(sem_t* sem, int* value) {
  return sem_getvalue(sem, value);
}
