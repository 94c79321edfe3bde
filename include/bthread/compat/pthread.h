/* <pthread.h>, with threads that are bthreads. docs/porting.md lists the differences from glibc.
 *
 * Attribute objects stay glibc's own, and so do the calls on them that are not named here, with
 * pthread_atfork and pthread_[gs]etconcurrency. */
#ifndef BTHREAD_COMPAT_PTHREAD_H
#define BTHREAD_COMPAT_PTHREAD_H
#pragma GCC system_header

#include "detail/common.h"

#ifdef __cplusplus
#error "bthread/compat is for C only: the C++ standard library needs the real pthread types."
#endif

/* Threads. */
BTHREAD_COMPAT_REDIRECT(pthread_create)
BTHREAD_COMPAT_REDIRECT(pthread_exit)
BTHREAD_COMPAT_REDIRECT(pthread_join)
BTHREAD_COMPAT_REDIRECT(pthread_tryjoin_np)
BTHREAD_COMPAT_REDIRECT(pthread_timedjoin_np)
BTHREAD_COMPAT_REDIRECT(pthread_clockjoin_np)
BTHREAD_COMPAT_REDIRECT(pthread_detach)
BTHREAD_COMPAT_REDIRECT(pthread_self)
BTHREAD_COMPAT_REDIRECT(pthread_equal)
BTHREAD_COMPAT_REDIRECT(pthread_getattr_np)
BTHREAD_COMPAT_REDIRECT(pthread_getname_np)
BTHREAD_COMPAT_REDIRECT(pthread_setname_np)

/* Synchronisation and keys. */
BTHREAD_COMPAT_REDIRECT(pthread_mutex_init)
BTHREAD_COMPAT_REDIRECT(pthread_mutex_destroy)
BTHREAD_COMPAT_REDIRECT(pthread_mutex_lock)
BTHREAD_COMPAT_REDIRECT(pthread_mutex_trylock)
BTHREAD_COMPAT_REDIRECT(pthread_mutex_timedlock)
BTHREAD_COMPAT_REDIRECT(pthread_mutex_clocklock)
BTHREAD_COMPAT_REDIRECT(pthread_mutex_unlock)
BTHREAD_COMPAT_REDIRECT(pthread_cond_init)
BTHREAD_COMPAT_REDIRECT(pthread_cond_destroy)
BTHREAD_COMPAT_REDIRECT(pthread_cond_signal)
BTHREAD_COMPAT_REDIRECT(pthread_cond_broadcast)
BTHREAD_COMPAT_REDIRECT(pthread_cond_wait)
BTHREAD_COMPAT_REDIRECT(pthread_cond_timedwait)
BTHREAD_COMPAT_REDIRECT(pthread_cond_clockwait)
BTHREAD_COMPAT_REDIRECT(pthread_rwlock_init)
BTHREAD_COMPAT_REDIRECT(pthread_rwlock_destroy)
BTHREAD_COMPAT_REDIRECT(pthread_rwlock_rdlock)
BTHREAD_COMPAT_REDIRECT(pthread_rwlock_tryrdlock)
BTHREAD_COMPAT_REDIRECT(pthread_rwlock_timedrdlock)
BTHREAD_COMPAT_REDIRECT(pthread_rwlock_clockrdlock)
BTHREAD_COMPAT_REDIRECT(pthread_rwlock_wrlock)
BTHREAD_COMPAT_REDIRECT(pthread_rwlock_trywrlock)
BTHREAD_COMPAT_REDIRECT(pthread_rwlock_timedwrlock)
BTHREAD_COMPAT_REDIRECT(pthread_rwlock_clockwrlock)
BTHREAD_COMPAT_REDIRECT(pthread_rwlock_unlock)
BTHREAD_COMPAT_REDIRECT(pthread_spin_lock)
BTHREAD_COMPAT_REDIRECT(pthread_spin_trylock)
BTHREAD_COMPAT_REDIRECT(pthread_barrier_init)
BTHREAD_COMPAT_REDIRECT(pthread_barrier_destroy)
BTHREAD_COMPAT_REDIRECT(pthread_barrier_wait)
BTHREAD_COMPAT_REDIRECT(pthread_once)
BTHREAD_COMPAT_REDIRECT(pthread_key_create)
BTHREAD_COMPAT_REDIRECT(pthread_key_delete)
BTHREAD_COMPAT_REDIRECT(pthread_getspecific)
BTHREAD_COMPAT_REDIRECT(pthread_setspecific)

/* Cancellation. */
BTHREAD_COMPAT_REDIRECT(pthread_cancel)
BTHREAD_COMPAT_REDIRECT(pthread_testcancel)
BTHREAD_COMPAT_REDIRECT(pthread_setcancelstate)
BTHREAD_COMPAT_REDIRECT(pthread_setcanceltype)

/* Setting any of these gives a thread a kernel thread. */
BTHREAD_COMPAT_REDIRECT(pthread_getschedparam)
BTHREAD_COMPAT_REDIRECT(pthread_setschedparam)
BTHREAD_COMPAT_REDIRECT(pthread_setschedprio)
BTHREAD_COMPAT_REDIRECT(pthread_getaffinity_np)
BTHREAD_COMPAT_REDIRECT(pthread_setaffinity_np)
BTHREAD_COMPAT_REDIRECT(pthread_getcpuclockid)

/* These belong to <signal.h>, but old programs call them with no declaration. */
BTHREAD_COMPAT_REDIRECT(pthread_kill)
BTHREAD_COMPAT_REDIRECT(pthread_sigmask)

#include_next <pthread.h>

/* ---- Clean-up handlers: a list through the thread's stack, which its end runs ---- */

extern __attribute__((__visibility__("default"))) void bthread_compat_cleanup_push(
    struct _pthread_cleanup_buffer*, void (*)(void*), void*);
extern __attribute__((__visibility__("default"))) void bthread_compat_cleanup_pop(
    struct _pthread_cleanup_buffer*, int);

/* clang-format off */
#undef pthread_cleanup_push
#define pthread_cleanup_push(routine, arg)                                  \
  do {                                                                      \
    struct _pthread_cleanup_buffer bthread_compat_handler;                  \
    bthread_compat_cleanup_push(&bthread_compat_handler, (routine), (arg)); \
    do {

/* The empty statement is for a label just before the pop. */
#undef pthread_cleanup_pop
#define pthread_cleanup_pop(execute)                                        \
      (void)0;                                                              \
    } while (0);                                                            \
    bthread_compat_cleanup_pop(&bthread_compat_handler, (execute) ? 1 : 0); \
  } while (0)

#ifdef __USE_GNU
#undef pthread_cleanup_push_defer_np
#define pthread_cleanup_push_defer_np(routine, arg)                         \
  do {                                                                      \
    int bthread_compat_type;                                                \
    pthread_setcanceltype(PTHREAD_CANCEL_DEFERRED, &bthread_compat_type);   \
    pthread_cleanup_push(routine, arg)

#undef pthread_cleanup_pop_restore_np
#define pthread_cleanup_pop_restore_np(execute)                             \
    pthread_cleanup_pop(execute);                                           \
    pthread_setcanceltype(bthread_compat_type, 0);                          \
  } while (0)
#endif
/* clang-format on */

/* ---- `errno = pthread_join(...)` ---- */

#ifdef BTHREAD_COMPAT_PARKS
#define pthread_join(...) BTHREAD_COMPAT_PARKS(pthread_join(__VA_ARGS__))
#define pthread_cancel(...) BTHREAD_COMPAT_PARKS(pthread_cancel(__VA_ARGS__))
#define pthread_setschedparam(...) BTHREAD_COMPAT_PARKS(pthread_setschedparam(__VA_ARGS__))
#define pthread_setschedprio(...) BTHREAD_COMPAT_PARKS(pthread_setschedprio(__VA_ARGS__))
#define pthread_once(...) BTHREAD_COMPAT_PARKS(pthread_once(__VA_ARGS__))
#define pthread_mutex_lock(...) BTHREAD_COMPAT_PARKS(pthread_mutex_lock(__VA_ARGS__))
#define pthread_mutex_trylock(...) BTHREAD_COMPAT_PARKS(pthread_mutex_trylock(__VA_ARGS__))
#define pthread_cond_wait(...) BTHREAD_COMPAT_PARKS(pthread_cond_wait(__VA_ARGS__))
#define pthread_cond_timedwait(...) BTHREAD_COMPAT_PARKS(pthread_cond_timedwait(__VA_ARGS__))
#if defined __USE_UNIX98 || defined __USE_XOPEN2K
#define pthread_rwlock_rdlock(...) BTHREAD_COMPAT_PARKS(pthread_rwlock_rdlock(__VA_ARGS__))
#define pthread_rwlock_tryrdlock(...) BTHREAD_COMPAT_PARKS(pthread_rwlock_tryrdlock(__VA_ARGS__))
#define pthread_rwlock_wrlock(...) BTHREAD_COMPAT_PARKS(pthread_rwlock_wrlock(__VA_ARGS__))
#define pthread_rwlock_trywrlock(...) BTHREAD_COMPAT_PARKS(pthread_rwlock_trywrlock(__VA_ARGS__))
#endif
#ifdef __USE_XOPEN2K
#define pthread_mutex_timedlock(...) BTHREAD_COMPAT_PARKS(pthread_mutex_timedlock(__VA_ARGS__))
#define pthread_rwlock_timedrdlock(...) \
  BTHREAD_COMPAT_PARKS(pthread_rwlock_timedrdlock(__VA_ARGS__))
#define pthread_rwlock_timedwrlock(...) \
  BTHREAD_COMPAT_PARKS(pthread_rwlock_timedwrlock(__VA_ARGS__))
#define pthread_getcpuclockid(...) BTHREAD_COMPAT_PARKS(pthread_getcpuclockid(__VA_ARGS__))
#define pthread_spin_lock(...) BTHREAD_COMPAT_PARKS(pthread_spin_lock(__VA_ARGS__))
#define pthread_spin_trylock(...) BTHREAD_COMPAT_PARKS(pthread_spin_trylock(__VA_ARGS__))
#define pthread_barrier_wait(...) BTHREAD_COMPAT_PARKS(pthread_barrier_wait(__VA_ARGS__))
#endif
#ifdef __USE_GNU
#define pthread_timedjoin_np(...) BTHREAD_COMPAT_PARKS(pthread_timedjoin_np(__VA_ARGS__))
#define pthread_setaffinity_np(...) BTHREAD_COMPAT_PARKS(pthread_setaffinity_np(__VA_ARGS__))
#define pthread_tryjoin_np(...) BTHREAD_COMPAT_PARKS(pthread_tryjoin_np(__VA_ARGS__))
#define pthread_clockjoin_np(...) BTHREAD_COMPAT_PARKS(pthread_clockjoin_np(__VA_ARGS__))
#define pthread_mutex_clocklock(...) BTHREAD_COMPAT_PARKS(pthread_mutex_clocklock(__VA_ARGS__))
#define pthread_cond_clockwait(...) BTHREAD_COMPAT_PARKS(pthread_cond_clockwait(__VA_ARGS__))
#define pthread_rwlock_clockrdlock(...) \
  BTHREAD_COMPAT_PARKS(pthread_rwlock_clockrdlock(__VA_ARGS__))
#define pthread_rwlock_clockwrlock(...) \
  BTHREAD_COMPAT_PARKS(pthread_rwlock_clockwrlock(__VA_ARGS__))
#endif
#endif

#endif /* BTHREAD_COMPAT_PTHREAD_H */
