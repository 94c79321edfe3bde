/* bthreads: M:N threads, their synchronisation objects and their keys.
 *
 * Calls return 0 or an error number unless they say that they set errno, and leave errno alone
 * when they succeed. `abstime` is an absolute CLOCK_REALTIME time. A call that "parks" suspends
 * only the calling bthread; from a plain thread it blocks that thread. */
#ifndef BTHREAD_BTHREAD_H
#define BTHREAD_BTHREAD_H

#include <bthread/errno.h>
#include <bthread/io.h>
#include <bthread/types.h>
#include <pthread.h>
#include <sys/socket.h>
#include <time.h>

#ifdef __cplusplus
#include <iostream>
extern "C" {
#endif

struct timespec;

/* ---- Threads ---- */

/* Starts fn(arg) at once on this worker and makes the caller runnable. From a plain thread, a
 * PTHREAD-stack bthread or into another tag it is a background start. *tid is stored before fn
 * runs; a null attr means BTHREAD_ATTR_NORMAL. EINVAL; ENOMEM; EAGAIN if no worker can be
 * created; ESTOP after bthread_stop_world(). */
BTHREAD_FAST_API int bthread_start_urgent(bthread_t* tid, const bthread_attr_t* attr,
                                          void* (*fn)(void*), void* arg);

/* Queues fn(arg) and returns without switching. Results as for bthread_start_urgent(). */
BTHREAD_FAST_API int bthread_start_background(bthread_t* tid, const bthread_attr_t* attr,
                                              void* (*fn)(void*), void* arg);

/* Parks until the bthread has ended and its key destructors have run. *result, if asked for, is
 * null, except for the first joiner of a BTHREAD_JOINABLE bthread. EINVAL for 0, oneself or an id
 * that was never issued. Not interruptible. */
BTHREAD_FAST_API int bthread_join(bthread_t tid, void** result);

/* The same, or ETIMEDOUT if the bthread still runs at `abstime`; its result is then left alone. */
BTHREAD_API int bthread_timed_join(bthread_t tid, void** result, const struct timespec* abstime);

/* Drops the result of a BTHREAD_JOINABLE bthread. EINVAL if there is none left to drop. */
BTHREAD_API int bthread_detach(bthread_t tid);

/* Ends the bthread's current or next interruptible wait: a sleep, a butex wait or a condition
 * wait. EINVAL if it has ended. */
BTHREAD_API int bthread_interrupt(bthread_t tid);

/* Flags the bthread as stopped for good, then interrupts it. EINVAL if it has ended. */
BTHREAD_API int bthread_stop(bthread_t tid);

/* 1 if the bthread is flagged as stopped or has ended, else 0. */
BTHREAD_API int bthread_stopped(bthread_t tid);

/* ECANCELED if the caller is a member of a scope that has been cancelled, ETIMEDOUT if a deadline
 * did that, and otherwise 0. It is 0 behind a shield. See scope.h. */
BTHREAD_FAST_API int bthread_cancelled(void);

/* The caller's id and tag; 0 and the default tag outside a bthread. */
BTHREAD_FAST_API bthread_t bthread_self(void);
BTHREAD_API bthread_tag_t bthread_self_tag(void);

/* 1 if the ids are the same, else 0. */
BTHREAD_API int bthread_equal(bthread_t a, bthread_t b);

/* Unwinds the stack and ends the caller. In a plain thread it is pthread_exit(). */
BTHREAD_API __attribute__((noreturn)) void bthread_exit(void* result);

/* Lets everything runnable on this worker go first. Outside a bthread it is sched_yield(). */
BTHREAD_FAST_API int bthread_yield(void);

/* Parks for at least that long on the monotonic clock; 0 yields. Returns -1 with errno EINTR, or
 * ESTOP, if interrupted, and with ECANCELED if cancelled (see scope.h). In a plain thread, and in
 * a PTHREAD-stack bthread that cannot be cancelled, it is usleep(). */
BTHREAD_API int bthread_usleep(uint64_t microseconds);

/* Moves the calling bthread to a new kernel thread, which runs nothing else until the matching
 * bthread_unlock_thread() or the bthread's end. It keeps its id, keys and errno. Meanwhile its
 * waits block that thread, so thread-locals, thread-owned locks and the thread's settings stay its
 * own. Calls nest. EAGAIN if no thread can be made; EBUSY between the compat layer's flockfile()
 * and funlockfile(). In a plain thread and a PTHREAD-stack bthread, which never change threads,
 * both calls do nothing. */
BTHREAD_API int bthread_lock_thread(void);

/* The last of these moves the bthread back to the workers, and returns when its kernel thread has
 * ended. EPERM if it has no thread of its own. */
BTHREAD_API int bthread_unlock_thread(void);

/* Runs fn(arg) between those two calls, on the kernel thread's own stack, and stores its result in
 * *result if that is not null. It is for code that checks which stack it is on, such as a Java
 * virtual machine. Exceptions pass through it. EINVAL for a null fn, or EAGAIN. */
BTHREAD_API int bthread_call_on_thread_stack(void* (*fn)(void*), void* arg, void** result);

/* The CPU time that the caller has used while bthread_enable_cpu_clock_stat was on. */
BTHREAD_API uint64_t bthread_cpu_clock_ns(void);

/* Installs the hooks that manage each bthread's span pointer: all three or none, else -1 with
 * errno EINVAL. `create` runs in the starter of a BTHREAD_INHERIT_SPAN bthread, `end` when such a
 * bthread's function has returned, and then `destroy` for any span that is not null. */
BTHREAD_API int bthread_set_span_funcs(bthread_create_span_fn create,
                                       bthread_destroy_span_fn destroy, bthread_end_span_fn end);

/* ---- Attributes ---- */

/* Sets *attr to BTHREAD_ATTR_NORMAL. */
BTHREAD_API int bthread_attr_init(bthread_attr_t* attr);
BTHREAD_API int bthread_attr_destroy(bthread_attr_t* attr);

/* Keeps the first BTHREAD_NAME_MAX_LENGTH bytes of the name. */
BTHREAD_API void bthread_attr_set_name(bthread_attr_t* attr, const char* name);

/* Asks for a stack of at least that many bytes, up to 1 GiB; 0 goes back to the stack type's size.
 * A PTHREAD stack ignores it. The getter gives the size asked for, or else the stack type's. */
BTHREAD_API int bthread_attr_setstacksize(bthread_attr_t* attr, size_t bytes);
BTHREAD_API int bthread_attr_getstacksize(const bthread_attr_t* attr, size_t* bytes);

/* A live bthread's attributes, with its actual tag; or -1 with errno EINVAL. */
BTHREAD_API int bthread_getattr(bthread_t tid, bthread_attr_t* attr);

/* ---- Lists of bthreads. Not thread-safe; EINVAL after destroy. ---- */

/* The two numbers are ignored. */
BTHREAD_API int bthread_list_init(bthread_list_t* list, unsigned size, unsigned conflict_size);
BTHREAD_API void bthread_list_destroy(bthread_list_t* list);
BTHREAD_API int bthread_list_add(bthread_list_t* list, bthread_t tid);
BTHREAD_API int bthread_list_stop(bthread_list_t* list);
/* Parks until every member has ended. */
BTHREAD_API int bthread_list_join(bthread_list_t* list);

/* ---- Workers and settings ---- */

/* The number of workers over all tags, or their ceiling when they are started on demand. */
BTHREAD_API int bthread_getconcurrency(void);

/* Sets that number. EINVAL outside 4..1024; EPERM for a smaller one once the runtime runs. */
BTHREAD_API int bthread_setconcurrency(int workers);

/* The same for one tag's pool. Setting starts the runtime. */
BTHREAD_API int bthread_getconcurrency_by_tag(bthread_tag_t tag);
BTHREAD_API int bthread_setconcurrency_by_tag(int workers, bthread_tag_t tag);

/* Sets a pool to any size from 1 to 1024, up or down, at any time. */
BTHREAD_API int bthread_resize_workers(bthread_tag_t tag, int workers);

/* Sets a flag as its command-line form would. EINVAL, with a message, for a bad name or value. */
BTHREAD_API int bthread_set_flag(const char* name, const char* value);

/* ---- Mutexes ---- */

BTHREAD_API int bthread_mutexattr_init(bthread_mutexattr_t* attr);
BTHREAD_API int bthread_mutexattr_destroy(bthread_mutexattr_t* attr);
/* Leaves the mutex out of the contention profile. */
BTHREAD_API int bthread_mutexattr_disable_csite(bthread_mutexattr_t* attr);
/* BTHREAD_MUTEX_NORMAL, _RECURSIVE or _ERRORCHECK. The last two are owned by the locking bthread,
 * wherever it runs; a normal mutex may be unlocked by anyone. */
BTHREAD_API int bthread_mutexattr_settype(bthread_mutexattr_t* attr, int type);
BTHREAD_API int bthread_mutexattr_gettype(const bthread_mutexattr_t* attr, int* type);

BTHREAD_API int bthread_mutex_init(bthread_mutex_t* mutex, const bthread_mutexattr_t* attr);
BTHREAD_API int bthread_mutex_destroy(bthread_mutex_t* mutex);
/* Parks until the mutex is taken. EDEADLK for the owner of an error-checking mutex. */
BTHREAD_FAST_API int bthread_mutex_lock(bthread_mutex_t* mutex);
/* EBUSY if it would park. */
BTHREAD_FAST_API int bthread_mutex_trylock(bthread_mutex_t* mutex);
/* Parks until the mutex is taken, or ETIMEDOUT. */
BTHREAD_API int bthread_mutex_timedlock(bthread_mutex_t* mutex, const struct timespec* abstime);
/* Never parks. EPERM if the mutex is not locked, or is owned and the caller is not its owner. */
BTHREAD_FAST_API int bthread_mutex_unlock(bthread_mutex_t* mutex);

/* ---- Condition variables ---- */

BTHREAD_API int bthread_condattr_init(bthread_condattr_t* attr);
BTHREAD_API int bthread_condattr_destroy(bthread_condattr_t* attr);
/* The clock of timed waits: CLOCK_REALTIME, the default, or CLOCK_MONOTONIC. */
BTHREAD_API int bthread_condattr_setclock(bthread_condattr_t* attr, int clock);
BTHREAD_API int bthread_condattr_getclock(const bthread_condattr_t* attr, int* clock);

BTHREAD_API int bthread_cond_init(bthread_cond_t* cond, const bthread_condattr_t* attr);
/* Allowed as soon as every waiter has been woken. */
BTHREAD_API int bthread_cond_destroy(bthread_cond_t* cond);
/* Wakes the longest waiter of the highest real-time priority, or all of them. Never parks. */
BTHREAD_FAST_API int bthread_cond_signal(bthread_cond_t* cond);
BTHREAD_FAST_API int bthread_cond_broadcast(bthread_cond_t* cond);
/* Unlocks the mutex and parks until woken or interrupted (0), or ETIMEDOUT. The mutex is held
 * again on return. */
BTHREAD_FAST_API int bthread_cond_wait(bthread_cond_t* cond, bthread_mutex_t* mutex);
BTHREAD_API int bthread_cond_timedwait(bthread_cond_t* cond, bthread_mutex_t* mutex,
                                       const struct timespec* abstime);
/* The same with the time on the given clock, whatever the condition variable's own. */
BTHREAD_API int bthread_cond_clockwait(bthread_cond_t* cond, bthread_mutex_t* mutex, int clock,
                                       const struct timespec* abstime);
/* bthread_cond_timedwait() that gives ECANCELED in a cancelled member of a scope (see scope.h). It
 * then holds the mutex, and has used up no signal. */
BTHREAD_API int bthread_cond_wait_cancellable(bthread_cond_t* cond, bthread_mutex_t* mutex,
                                              const struct timespec* abstime);

/* ---- Read-write locks ---- */

BTHREAD_API int bthread_rwlockattr_init(bthread_rwlockattr_t* attr);
BTHREAD_API int bthread_rwlockattr_destroy(bthread_rwlockattr_t* attr);
/* One of glibc's PTHREAD_RWLOCK_PREFER_*_NP. By default a waiting writer holds off new readers. */
BTHREAD_API int bthread_rwlockattr_getkind_np(const bthread_rwlockattr_t* attr, int* kind);
BTHREAD_API int bthread_rwlockattr_setkind_np(bthread_rwlockattr_t* attr, int kind);

BTHREAD_API int bthread_rwlock_init(bthread_rwlock_t* lock, const bthread_rwlockattr_t* attr);
BTHREAD_API int bthread_rwlock_destroy(bthread_rwlock_t* lock);
/* These park until the lock is taken; the try forms give EBUSY, the timed forms ETIMEDOUT. */
BTHREAD_FAST_API int bthread_rwlock_rdlock(bthread_rwlock_t* lock);
BTHREAD_API int bthread_rwlock_tryrdlock(bthread_rwlock_t* lock);
BTHREAD_API int bthread_rwlock_timedrdlock(bthread_rwlock_t* lock, const struct timespec* abstime);
BTHREAD_FAST_API int bthread_rwlock_wrlock(bthread_rwlock_t* lock);
BTHREAD_API int bthread_rwlock_trywrlock(bthread_rwlock_t* lock);
BTHREAD_API int bthread_rwlock_timedwrlock(bthread_rwlock_t* lock, const struct timespec* abstime);
/* Never parks. */
BTHREAD_FAST_API int bthread_rwlock_unlock(bthread_rwlock_t* lock);

/* ---- Semaphores. They return error numbers and do not set errno. ---- */

BTHREAD_API int bthread_sem_init(bthread_sem_t* sem, unsigned value);
BTHREAD_API int bthread_sem_destroy(bthread_sem_t* sem);
/* Leaves the semaphore out of the contention profile. */
BTHREAD_API int bthread_sem_disable_csite(bthread_sem_t* sem);
/* These park until they take a unit; the try form gives EAGAIN, the timed form ETIMEDOUT. */
BTHREAD_FAST_API int bthread_sem_wait(bthread_sem_t* sem);
BTHREAD_API int bthread_sem_trywait(bthread_sem_t* sem);
BTHREAD_API int bthread_sem_timedwait(bthread_sem_t* sem, const struct timespec* abstime);
/* bthread_sem_timedwait() that gives ECANCELED, and takes no unit, in a cancelled member of a
 * scope (see scope.h). */
BTHREAD_API int bthread_sem_wait_cancellable(bthread_sem_t* sem, const struct timespec* abstime);
/* Add one unit, or n. EOVERFLOW past INT_MAX. Never park. */
BTHREAD_FAST_API int bthread_sem_post(bthread_sem_t* sem);
BTHREAD_API int bthread_sem_post_n(bthread_sem_t* sem, size_t n);
BTHREAD_API int bthread_sem_getvalue(bthread_sem_t* sem, int* value);

/* ---- Barriers and once ---- */

BTHREAD_API int bthread_barrier_init(bthread_barrier_t* barrier, const bthread_barrierattr_t* attr,
                                     unsigned count);
BTHREAD_API int bthread_barrier_destroy(bthread_barrier_t* barrier);
/* Parks until `count` callers have arrived. One gets BTHREAD_BARRIER_SERIAL_THREAD, the rest 0. */
BTHREAD_API int bthread_barrier_wait(bthread_barrier_t* barrier);

/* The first caller runs the routine, which may park; the others park until it has returned. */
BTHREAD_API int bthread_once(bthread_once_t* once, void (*routine)(void));

/* ---- Keys: one value for each bthread, or for each plain thread outside one ---- */

/* The destructor, if any, runs for each value that is not null when its bthread ends. EAGAIN when
 * there are no more keys. */
BTHREAD_API int bthread_key_create(bthread_key_t* key, void (*destructor)(void*));
/* Runs no destructor. */
BTHREAD_API int bthread_key_delete(bthread_key_t key);
/* EINVAL, or null, for a deleted key. */
BTHREAD_FAST_API int bthread_setspecific(bthread_key_t key, void* value);
BTHREAD_FAST_API void* bthread_getspecific(bthread_key_t key);

/* One more pointer for each bthread or thread, with no key and no destructor. */
BTHREAD_API void bthread_assign_data(void* data);
BTHREAD_API void* bthread_get_assigned_data(void);

#ifdef __cplusplus
} /* extern "C" */

extern "C++" {
/* The tag is ignored. */
inline int bthread_interrupt(bthread_t tid, bthread_tag_t /*tag*/) {
  return bthread_interrupt(tid);
}

namespace bthread {

/* What bthread_exit() throws in a bthread. A `catch (...)` that does not rethrow should follow a
 * handler that rethrows this. */
struct BTHREAD_API ExitRequest {
  void* result;
};

}  // namespace bthread
}

#include <bthread/condition_variable.h>
#include <bthread/id.h>
#include <bthread/mutex.h>
#endif

#endif /* BTHREAD_BTHREAD_H */
