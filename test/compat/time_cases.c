/* Timed waits on each clock, and sleeps. */
#include <signal.h>
#include <stddef.h>
#include <unistd.h>

#include "posix_cases.h"

static const struct timespec kMalformed[] = {{1, -1}, {1, 1000000000}};
static const struct timespec kLongAgo = {-1, 0};

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_rwlock_t rwlock = PTHREAD_RWLOCK_INITIALIZER;
static sem_t sem;

/* Each of these would wait for ever but for its time. */
typedef int timed_wait(clockid_t clock, const struct timespec* end);

static int lock_mutex(clockid_t clock, const struct timespec* end) {
  return clock == CLOCK_REALTIME ? pthread_mutex_timedlock(&mutex, end)
                                 : pthread_mutex_clocklock(&mutex, clock, end);
}

static int read_lock(clockid_t clock, const struct timespec* end) {
  return clock == CLOCK_REALTIME ? pthread_rwlock_timedrdlock(&rwlock, end)
                                 : pthread_rwlock_clockrdlock(&rwlock, clock, end);
}

static int write_lock(clockid_t clock, const struct timespec* end) {
  return clock == CLOCK_REALTIME ? pthread_rwlock_timedwrlock(&rwlock, end)
                                 : pthread_rwlock_clockwrlock(&rwlock, clock, end);
}

static int take_unit(clockid_t clock, const struct timespec* end) {
  return ERRNO_OF(clock == CLOCK_REALTIME ? sem_timedwait(&sem, end)
                                          : sem_clockwait(&sem, clock, end));
}

static int wait_on_own_clock(clockid_t clock, const struct timespec* end) {
  pthread_condattr_t attr;
  pthread_cond_t cond;
  OK(pthread_condattr_init(&attr));
  int error = pthread_condattr_setclock(&attr, clock);
  OK(pthread_cond_init(&cond, &attr));
  OK(pthread_mutex_lock(&mutex));
  while (error == 0) error = pthread_cond_timedwait(&cond, &mutex, end);
  EXPECT(pthread_mutex_trylock(&mutex), EBUSY);
  OK(pthread_mutex_unlock(&mutex));
  OK(pthread_cond_destroy(&cond));
  return error;
}

static int wait_on_given_clock(clockid_t clock, const struct timespec* end) {
  static pthread_cond_t cond = PTHREAD_COND_INITIALIZER;
  int error = 0;
  OK(pthread_mutex_lock(&mutex));
  while (error == 0) error = pthread_cond_clockwait(&cond, &mutex, clock, end);
  OK(pthread_mutex_unlock(&mutex));
  return error;
}

static void check_times_out(timed_wait* wait) {
  const clockid_t clocks[] = {CLOCK_REALTIME, CLOCK_MONOTONIC};
  for (int i = 0; i < 2; ++i) {
    const struct timespec end = millis_from_now(clocks[i], 3);
    EXPECT(wait(clocks[i], &end), ETIMEDOUT);
    HOLDS(has_passed(clocks[i], end));
    EXPECT(wait(clocks[i], &kLongAgo), ETIMEDOUT);
    EXPECT(wait(clocks[i], &kMalformed[0]), EINVAL);
    EXPECT(wait(clocks[i], &kMalformed[1]), EINVAL);
    EXPECT(wait(CLOCK_PROCESS_CPUTIME_ID, &end), EINVAL);
  }
}

static void* check_held_locks(void* unused) {
  check_times_out(lock_mutex);
  check_times_out(read_lock);
  check_times_out(write_lock);
  return unused;
}

static void locks_try_first_and_time_out_on_either_clock(void) {
  OK(lock_mutex(CLOCK_MONOTONIC, &kLongAgo));
  OK(read_lock(CLOCK_MONOTONIC, &kLongAgo));
  OK(pthread_rwlock_unlock(&rwlock));
  OK(write_lock(CLOCK_REALTIME, &kLongAgo));
  EXPECT(read_lock(CLOCK_REALTIME, &kLongAgo), EDEADLK);
  finish(start(check_held_locks, NULL));
}

static void conditions_time_out_on_either_clock(void) {
  check_times_out(wait_on_own_clock);
  check_times_out(wait_on_given_clock);
}

static void* post_soon(void* unused) {
  usleep(1000);
  OK(sem_post(&sem));
  return unused;
}

static void semaphores_try_first_and_time_out_on_either_clock(void) {
  const struct timespec never = {INT64_MAX, 0};
  OK(sem_init(&sem, 0, 1));
  EXPECT(take_unit(CLOCK_REALTIME, &kMalformed[1]), EINVAL);
  OK(take_unit(CLOCK_REALTIME, &kLongAgo));
  check_times_out(take_unit);
  const pthread_t poster = start(post_soon, NULL);
  OK(take_unit(CLOCK_MONOTONIC, &never));
  finish(poster);
}

static void sleeps_last_their_time(void) {
  const struct timespec two_millis = {0, 2000000};
  struct timespec end = millis_from_now(CLOCK_MONOTONIC, 6);
  errno = EDOM;
  OK(usleep(2000));
  OK(nanosleep(&two_millis, NULL));
  OK(clock_nanosleep(CLOCK_REALTIME, 0, &two_millis, NULL));
  HOLDS(has_passed(CLOCK_MONOTONIC, end));
  end = millis_from_now(CLOCK_REALTIME, 2);
  OK(clock_nanosleep(CLOCK_REALTIME, TIMER_ABSTIME, &end, NULL));
  HOLDS(has_passed(CLOCK_REALTIME, end));
  OK(clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &two_millis, NULL));
  OK(sleep(0));
  OK(usleep(0));
  EXPECT(errno, EDOM);
}

static void sleeps_refuse_malformed_times(void) {
  EXPECT(ERRNO_OF(nanosleep(&kMalformed[0], NULL)), EINVAL);
  EXPECT(ERRNO_OF(nanosleep(&kMalformed[1], NULL)), EINVAL);
  EXPECT(ERRNO_OF(nanosleep(&kLongAgo, NULL)), EINVAL);
  errno = 0;
  EXPECT(clock_nanosleep(CLOCK_MONOTONIC, 0, &kMalformed[1], NULL), EINVAL);
  EXPECT(clock_nanosleep(CLOCK_THREAD_CPUTIME_ID, 0, &kMalformed[1], NULL), EINVAL);
  EXPECT(errno, 0);
}

static void* sleep_until_signalled(void* done) {
  const struct timespec hour = {3600, 0};
  struct timespec left = {0, 0};
  EXPECT(ERRNO_OF(nanosleep(&hour, &left)), EINTR);
  HOLDS(left.tv_sec > 3500 && left.tv_sec <= 3600);
  left.tv_sec = 0;
  EXPECT(clock_nanosleep(CLOCK_REALTIME, 0, &hour, &left), EINTR);
  HOLDS(left.tv_sec > 3500 && left.tv_sec <= 3600);
  HOLDS(sleep(3600) > 3500);
  ++*(atomic_int*)done;
  return NULL;
}

static void interrupted_sleeps_report_the_time_left(void) {
  handle(SIGUSR1, note_signal, SA_RESTART);
  for (int kind = 0; kind < kThreadKinds; ++kind) {
    atomic_int done = 0;
    const pthread_t thread = start_as(kind, sleep_until_signalled, &done);
    for (; !atomic_load(&done); usleep(200)) OK(pthread_kill(thread, SIGUSR1));
    finish(thread);
  }
}

const struct posix_case time_cases[] = {
    CASE(locks_try_first_and_time_out_on_either_clock),
    CASE(conditions_time_out_on_either_clock),
    CASE(semaphores_try_first_and_time_out_on_either_clock),
    CASE(sleeps_last_their_time),
    CASE(sleeps_refuse_malformed_times),
    CASE(interrupted_sleeps_report_the_time_left),
    END_OF_CASES,
};
