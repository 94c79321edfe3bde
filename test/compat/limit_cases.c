/* The documented differences from glibc. */
#include <stddef.h>
#include <unistd.h>

#include "posix_cases.h"

#ifdef BTHREAD_COMPAT
#include <bthread/bthread.h>
#endif

static atomic_int stage;

static void* compute_until_told(void* unused) {
  OK(pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, NULL));
  for (stage = 1; stage == 1;) {
  }
  stage = 3;
  pthread_testcancel();
  return unused;
}

static void asynchronous_cancellation_waits_for_a_call(void) {
  const pthread_t thread = start(compute_until_told, NULL);
  await_count(&stage, 1);
  OK(pthread_cancel(thread));
#ifdef BTHREAD_COMPAT
  stage = 2;
#endif
  HOLDS(finish(thread) == PTHREAD_CANCELED);
  DIFFERS(stage, 1, 3);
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
  EXPECT(pthread_join(thread, NULL), ESRCH);
  EXPECT(pthread_detach(thread), ESRCH);
  EXPECT(pthread_cancel(thread), ESRCH);
  EXPECT(pthread_kill(thread, 0), ESRCH);
  EXPECT(pthread_getname_np(thread, name, sizeof name), ESRCH);
  EXPECT(pthread_join(0, NULL), ESRCH);
}

/* glibc says ESRCH to some of these, but its threads seldom end before their creator's next call.
 */
static void ended_thread_takes_settings_until_it_is_joined(void) {
  bthread_t id = INVALID_BTHREAD;
  struct sched_param param = {0};
  int policy = -1;
  char name[16];
  clockid_t clock;
  const pthread_t thread = start(own_bthread_id, &id);
  while (!bthread_stopped(thread)) usleep(100);
  OK(pthread_getschedparam(thread, &policy, &param));
  EXPECT(policy, SCHED_OTHER);
  OK(pthread_setschedparam(thread, SCHED_BATCH, &param));
  EXPECT(pthread_setschedparam(thread, 99, &param), EINVAL);
  OK(pthread_getcpuclockid(thread, &clock));
  OK(pthread_setname_np(thread, "late"));
  OK(pthread_getname_np(thread, name, sizeof name));
  finish(thread);
  EXPECT(pthread_getschedparam(thread, &policy, &param), ESRCH);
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
    CASE(asynchronous_cancellation_waits_for_a_call),
#ifdef BTHREAD_COMPAT
    CASE(threads_are_bthreads_whose_stale_ids_are_safe),
    CASE(ended_thread_takes_settings_until_it_is_joined),
    CASE(interrupt_ends_a_sleep_as_a_signal_would),
#endif
    END_OF_CASES,
};
