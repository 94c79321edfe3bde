/* What bthreads cannot honour, and the other documented differences from glibc. */
#include <sched.h>
#include <stddef.h>
#include <unistd.h>

#include "posix_cases.h"

#ifdef BTHREAD_COMPAT
#include <bthread/bthread.h>
#endif

#define UNSUPPORTED(call) DIFFERS(call, 0, ENOTSUP)

static sem_t gate;

static void objects_cannot_be_shared_between_processes(void) {
  pthread_mutexattr_t mutex;
  pthread_condattr_t cond;
  pthread_rwlockattr_t rwlock;
  pthread_barrierattr_t barrier;
  pthread_spinlock_t spin;
  int shared = -1;
  OK(pthread_mutexattr_init(&mutex));
  OK(pthread_condattr_init(&cond));
  OK(pthread_rwlockattr_init(&rwlock));
  OK(pthread_barrierattr_init(&barrier));
  OK(pthread_mutexattr_setpshared(&mutex, PTHREAD_PROCESS_PRIVATE));
  EXPECT(pthread_mutexattr_setpshared(&mutex, 99), EINVAL);
  UNSUPPORTED(pthread_mutexattr_setpshared(&mutex, PTHREAD_PROCESS_SHARED));
  OK(pthread_mutexattr_getpshared(&mutex, &shared));
  DIFFERS(shared, PTHREAD_PROCESS_SHARED, PTHREAD_PROCESS_PRIVATE);
  UNSUPPORTED(pthread_condattr_setpshared(&cond, PTHREAD_PROCESS_SHARED));
  UNSUPPORTED(pthread_rwlockattr_setpshared(&rwlock, PTHREAD_PROCESS_SHARED));
  UNSUPPORTED(pthread_barrierattr_setpshared(&barrier, PTHREAD_PROCESS_SHARED));
  UNSUPPORTED(pthread_spin_init(&spin, PTHREAD_PROCESS_SHARED));
  UNSUPPORTED(ERRNO_OF(sem_init(&gate, 1, 0)));
}

static void mutexes_are_neither_robust_nor_prioritised(void) {
  pthread_mutexattr_t attr;
  OK(pthread_mutexattr_init(&attr));
  OK(pthread_mutexattr_setrobust(&attr, PTHREAD_MUTEX_STALLED));
  OK(pthread_mutexattr_setprotocol(&attr, PTHREAD_PRIO_NONE));
  UNSUPPORTED(pthread_mutexattr_setrobust(&attr, PTHREAD_MUTEX_ROBUST));
  UNSUPPORTED(pthread_mutexattr_setprotocol(&attr, PTHREAD_PRIO_INHERIT));
  UNSUPPORTED(pthread_mutexattr_setprioceiling(&attr, sched_get_priority_min(SCHED_FIFO)));
}

static void cancellation_stays_disabled(void) {
  int state = -1;
  OK(pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state));
  DIFFERS(state, PTHREAD_CANCEL_ENABLE, PTHREAD_CANCEL_DISABLE);
  OK(pthread_setcancelstate(state, NULL));
  EXPECT(pthread_setcancelstate(99, NULL), EINVAL);
  UNSUPPORTED(pthread_setcancelstate(PTHREAD_CANCEL_ENABLE, NULL));
  OK(pthread_setcanceltype(PTHREAD_CANCEL_DEFERRED, &state));
  EXPECT(state, PTHREAD_CANCEL_DEFERRED);
  /* NOLINTNEXTLINE(concurrency-thread-canceltype-asynchronous,cert-pos47-c) */
  UNSUPPORTED(pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, NULL));
}

static void threads_have_no_scheduling_of_their_own(void) {
  static char stack[1 << 20] __attribute__((aligned(1 << 16)));
  struct sched_param param = {0};
  pthread_attr_t attr;
  cpu_set_t cpus;
  clockid_t clock;
  int policy = -1;
  OK(sem_init(&gate, 0, 0));
  const pthread_t thread = start(wait_for_post, &gate);
  OK(pthread_setschedparam(thread, SCHED_OTHER, &param));
  OK(pthread_setschedprio(thread, 0));
  OK(pthread_getschedparam(thread, &policy, &param));
  EXPECT(policy, SCHED_OTHER);
  UNSUPPORTED(pthread_setschedparam(thread, SCHED_BATCH, &param));
  UNSUPPORTED(pthread_getaffinity_np(thread, sizeof cpus, &cpus));
  OK(sched_getaffinity(0, sizeof cpus, &cpus));
  UNSUPPORTED(pthread_setaffinity_np(thread, sizeof cpus, &cpus));
  UNSUPPORTED(pthread_getcpuclockid(thread, &clock));

  OK(pthread_attr_init(&attr));
  OK(pthread_attr_setschedpolicy(&attr, SCHED_OTHER));
  OK(pthread_attr_setschedparam(&attr, &param));
  UNSUPPORTED(pthread_attr_setschedpolicy(&attr, SCHED_FIFO));
  param.sched_priority = 1;
  UNSUPPORTED(pthread_attr_setschedparam(&attr, &param));
  UNSUPPORTED(pthread_attr_setaffinity_np(&attr, sizeof cpus, &cpus));
  UNSUPPORTED(pthread_attr_setstack(&attr, stack, sizeof stack));
  OK(pthread_attr_destroy(&attr));
}

static void unlocking_a_free_mutex_is_noticed(void) {
  static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  DIFFERS(pthread_mutex_unlock(&mutex), 0, EPERM);
}

#ifdef BTHREAD_COMPAT
/* The rest is undefined in glibc, or has no meaning there. */

static void* own_bthread_id(void* id) {
  *(bthread_t*)id = bthread_self();
  return NULL;
}

static void threads_are_bthreads_whose_stale_ids_are_safe(void) {
  bthread_t id = INVALID_BTHREAD;
  char name[16];
  const pthread_t thread = start(own_bthread_id, &id);
  finish(thread);
  HOLDS(id == thread);
  EXPECT(pthread_join(thread, NULL), EINVAL);
  EXPECT(pthread_detach(thread), EINVAL);
  EXPECT(pthread_getname_np(thread, name, sizeof name), ESRCH);
  EXPECT(pthread_join(0, NULL), ESRCH);
}

static void oversized_stack_is_refused(void) {
  pthread_attr_t attr;
  pthread_t thread;
  OK(pthread_attr_init(&attr));
  OK(pthread_attr_setstacksize(&attr, (size_t)2 << 30));
  EXPECT(pthread_create(&thread, &attr, wait_for_post, &gate), EAGAIN);
}

/* Only a parked sleep can be interrupted, so this also shows that each of them parks. */
static void* sleep_until_interrupted(void* unused) {
  const struct timespec hour = {3600, 0};
  struct timespec left = {0, 0};
  OK(bthread_interrupt(bthread_self()));
  HOLDS(sleep(3600) > 3500);
  OK(bthread_interrupt(bthread_self()));
  EXPECT(ERRNO_OF(usleep(3600000000U)), EINTR);
  OK(bthread_interrupt(bthread_self()));
  EXPECT(ERRNO_OF(nanosleep(&hour, &left)), EINTR);
  HOLDS(left.tv_sec > 3500);
  OK(bthread_interrupt(bthread_self()));
  EXPECT(clock_nanosleep(CLOCK_BOOTTIME, 0, &hour, NULL), EINTR);
  return unused;
}

static void interrupt_ends_a_sleep_as_a_signal_would(void) {
  finish(start(sleep_until_interrupted, NULL));
}
#endif

const struct posix_case limit_cases[] = {
    CASE(objects_cannot_be_shared_between_processes),
    CASE(mutexes_are_neither_robust_nor_prioritised),
    CASE(cancellation_stays_disabled),
    CASE(threads_have_no_scheduling_of_their_own),
    CASE(unlocking_a_free_mutex_is_noticed),
#ifdef BTHREAD_COMPAT
    CASE(threads_are_bthreads_whose_stale_ids_are_safe),
    CASE(oversized_stack_is_refused),
    CASE(interrupt_ends_a_sleep_as_a_signal_would),
#endif
    {NULL, NULL},
};
