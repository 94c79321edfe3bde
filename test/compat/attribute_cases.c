/* Attribute objects: their defaults, their errors, and what a thread says of its own. */
#include <fenv.h>
#include <limits.h>
#include <sched.h>
#include <sys/mman.h>
#include <unistd.h>

#include "posix_cases.h"

/* For an attribute that is an int. */
#define CHECK_SETTING(attr, get, set, initial, other) \
  do {                                                \
    int value = -1;                                   \
    EXPECT(set(attr, 999), EINVAL);                   \
    OK(get(attr, &value));                            \
    EXPECT(value, initial);                           \
    OK(set(attr, other));                             \
    OK(get(attr, &value));                            \
    EXPECT(value, other);                             \
  } while (0)
#define CHECK_SHARING(attr, get, set) \
  CHECK_SETTING(attr, get, set, PTHREAD_PROCESS_PRIVATE, PTHREAD_PROCESS_SHARED)

static void mutex_attributes_keep_valid_settings(void) {
  pthread_mutexattr_t attr;
  OK(pthread_mutexattr_init(&attr));
  CHECK_SHARING(&attr, pthread_mutexattr_getpshared, pthread_mutexattr_setpshared);
  CHECK_SETTING(&attr, pthread_mutexattr_gettype, pthread_mutexattr_settype, PTHREAD_MUTEX_DEFAULT,
                PTHREAD_MUTEX_RECURSIVE);
  CHECK_SETTING(&attr, pthread_mutexattr_getrobust, pthread_mutexattr_setrobust,
                PTHREAD_MUTEX_STALLED, PTHREAD_MUTEX_ROBUST);
  CHECK_SETTING(&attr, pthread_mutexattr_getprotocol, pthread_mutexattr_setprotocol,
                PTHREAD_PRIO_NONE, PTHREAD_PRIO_PROTECT);
  CHECK_SETTING(&attr, pthread_mutexattr_getprioceiling, pthread_mutexattr_setprioceiling, 1, 7);
  OK(pthread_mutexattr_destroy(&attr));
}

static void other_objects_attributes_keep_valid_settings(void) {
  pthread_condattr_t cond;
  pthread_rwlockattr_t rwlock;
  pthread_barrierattr_t barrier;
  OK(pthread_condattr_init(&cond));
  CHECK_SHARING(&cond, pthread_condattr_getpshared, pthread_condattr_setpshared);
  CHECK_SETTING(&cond, pthread_condattr_getclock, pthread_condattr_setclock, CLOCK_REALTIME,
                CLOCK_MONOTONIC);
  OK(pthread_condattr_destroy(&cond));
  OK(pthread_rwlockattr_init(&rwlock));
  CHECK_SHARING(&rwlock, pthread_rwlockattr_getpshared, pthread_rwlockattr_setpshared);
  CHECK_SETTING(&rwlock, pthread_rwlockattr_getkind_np, pthread_rwlockattr_setkind_np,
                PTHREAD_RWLOCK_PREFER_READER_NP, PTHREAD_RWLOCK_PREFER_WRITER_NP);
  OK(pthread_rwlockattr_destroy(&rwlock));
  OK(pthread_barrierattr_init(&barrier));
  CHECK_SHARING(&barrier, pthread_barrierattr_getpshared, pthread_barrierattr_setpshared);
  OK(pthread_barrierattr_destroy(&barrier));
}

static void thread_attributes_keep_valid_settings(void) {
  pthread_attr_t attr;
  struct sched_param param = {1000};
  cpu_set_t cpus;
  int scope = -1;
  OK(pthread_attr_init(&attr));
  CHECK_SETTING(&attr, pthread_attr_getinheritsched, pthread_attr_setinheritsched,
                PTHREAD_INHERIT_SCHED, PTHREAD_EXPLICIT_SCHED);
  CHECK_SETTING(&attr, pthread_attr_getschedpolicy, pthread_attr_setschedpolicy, SCHED_OTHER,
                SCHED_RR);
  EXPECT(pthread_attr_setschedparam(&attr, &param), EINVAL);
  OK(pthread_attr_setschedparam(&attr, &(struct sched_param){5}));
  OK(pthread_attr_getschedparam(&attr, &param));
  EXPECT(param.sched_priority, 5);
  EXPECT(pthread_attr_setscope(&attr, 99), EINVAL);
  EXPECT(pthread_attr_setscope(&attr, PTHREAD_SCOPE_PROCESS), ENOTSUP);
  OK(pthread_attr_setscope(&attr, PTHREAD_SCOPE_SYSTEM));
  OK(pthread_attr_getscope(&attr, &scope));
  EXPECT(scope, PTHREAD_SCOPE_SYSTEM);
  CPU_ZERO(&cpus);
  CPU_SET(100, &cpus);
  OK(pthread_attr_setaffinity_np(&attr, sizeof cpus, &cpus));
  EXPECT(pthread_attr_getaffinity_np(&attr, 8, &cpus), EINVAL);
  OK(pthread_attr_getaffinity_np(&attr, sizeof cpus, &cpus));
  EXPECT(CPU_COUNT(&cpus), 1);
  EXPECT(pthread_attr_setstack(&attr, &cpus, 1), EINVAL);
  OK(pthread_attr_destroy(&attr));

  EXPECT(pthread_setconcurrency(-1), EINVAL);
  OK(pthread_setconcurrency(3));
  EXPECT(pthread_getconcurrency(), 3);
}

static void* run_with(pthread_attr_t* attr, void* (*run)(void*), void* arg) {
  pthread_t thread;
  OK(pthread_create(&thread, attr, run, arg));
  return finish(thread);
}

static void* check_given_mask(void* unused) {
  HOLDS(is_blocked(SIGUSR1) && !is_blocked(SIGUSR2));
  return unused;
}

static void mask_can_come_from_the_attribute(void) {
  pthread_attr_t attr;
  sigset_t mask = only(SIGUSR1);
  change_mask(SIG_BLOCK, SIGUSR2);
  OK(pthread_getattr_default_np(&attr));
  OK(pthread_attr_setsigmask_np(&attr, &mask));
  OK(pthread_attr_getsigmask_np(&attr, &mask));
  run_with(&attr, check_given_mask, NULL);
  OK(pthread_attr_destroy(&attr));
}

static void* check_own_sizes(void* given) {
  pthread_attr_t own;
  size_t expected = 0;
  size_t actual = 0;
  OK(pthread_getattr_np(pthread_self(), &own));
  OK(pthread_attr_getstacksize(given, &expected));
  OK(pthread_attr_getstacksize(&own, &actual));
  EXPECT(actual, expected);
  OK(pthread_attr_getguardsize(given, &expected));
  OK(pthread_attr_getguardsize(&own, &actual));
  EXPECT(actual, expected);
  OK(pthread_attr_destroy(&own));
  return NULL;
}

/* They grow, since glibc may reuse a larger stack. */
static void threads_report_the_sizes_that_they_were_given(void) {
  const size_t sizes[] = {PTHREAD_STACK_MIN, 3 << 17, 5 << 20};
  pthread_attr_t attr;
  OK(pthread_attr_init(&attr));
  for (int i = 0; i < COUNT_OF(sizes); ++i) {
    OK(pthread_attr_setstacksize(&attr, sizes[i]));
    OK(pthread_attr_setguardsize(&attr, (size_t)i << 16));
    run_with(&attr, check_own_sizes, &attr);
  }
  OK(pthread_attr_destroy(&attr));
}

static void* frame_address(void* unused) {
  (void)unused;
  usleep(100);
  return __builtin_frame_address(0);
}

static void thread_runs_on_the_stack_that_it_is_given(void) {
  const size_t size = 4 << 20;
  char* stack = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  pthread_attr_t attr;
  OK(pthread_attr_init(&attr));
  OK(pthread_attr_setstack(&attr, stack, size));
  for (int i = 0; i < 2; ++i) {
    const char* frame = run_with(&attr, frame_address, NULL);
    HOLDS(frame > stack && frame < stack + size);
  }
  OK(munmap(stack, size));
  OK(pthread_attr_destroy(&attr));
}

enum ending { kReturns, kExits, kIsCancelled, kEndings };

static sem_t gate;
static atomic_int cleanups;
static char* _Atomic frame_seen;

static void count_cleanup(void* unused) {
  (void)unused;
  ++cleanups;
}

static void* end_on_least_stack(void* ending) {
  pthread_cleanup_push(count_cleanup, NULL);
  frame_seen = __builtin_frame_address(0);
  EXPECT(sched_getscheduler(0), SCHED_BATCH);
  EXPECT(fegetround(), FE_UPWARD);
  HOLDS(is_blocked(SIGUSR1));
  OK(sem_wait(&gate));
  if (*(int*)ending == kExits) pthread_exit(ending);
  pthread_cleanup_pop(1);
  return ending;
}

/* The inherited policy makes each of these a kernel thread. */
static void kernel_thread_needs_only_the_least_stack(void) {
  SKIP_IF(under_asan() || under_tsan(), "it needs more stack");
  const size_t size = PTHREAD_STACK_MIN;
  char* stack = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  const sigset_t mask = only(SIGUSR1);
  pthread_attr_t attr;
  finish(start(frame_address, NULL));
  OK(pthread_setschedparam(pthread_self(), SCHED_BATCH, &(struct sched_param){0}));
  OK(fesetround(FE_UPWARD));
  OK(sem_init(&gate, 0, 0));
  OK(pthread_attr_init(&attr));
  OK(pthread_attr_setsigmask_np(&attr, &mask));
  for (int given = 0; given < 2; ++given) {
    OK(given ? pthread_attr_setstack(&attr, stack, size) : pthread_attr_setstacksize(&attr, size));
    for (int ending = 0; ending < kEndings; ++ending) {
      set_subject(given ? "a given stack" : "a size", ending);
      pthread_t thread;
      pthread_attr_t found;
      void* low = NULL;
      size_t length = 0;
      cleanups = 0;
      OK(pthread_create(&thread, &attr, end_on_least_stack, &ending));
      OK(pthread_getattr_np(thread, &found));
      OK(pthread_attr_getstack(&found, &low, &length));
      OK(pthread_attr_destroy(&found));
      HOLDS(given ? low == stack && length == size : length >= size);
      OK(ending == kIsCancelled ? pthread_cancel(thread) : sem_post(&gate));
      HOLDS(finish(thread) == (ending == kIsCancelled ? PTHREAD_CANCELED : &ending));
      HOLDS(frame_seen > (char*)low && frame_seen < (char*)low + length);
      EXPECT(cleanups, 1);
    }
  }
  OK(pthread_attr_destroy(&attr));
  OK(munmap(stack, size));
}

static void impossible_stack_is_refused(void) {
  pthread_attr_t attr;
  pthread_t thread;
  OK(pthread_attr_init(&attr));
  OK(pthread_attr_setstacksize(&attr, (size_t)1 << 60));
  EXPECT(pthread_create(&thread, &attr, frame_address, NULL), EAGAIN);
  OK(pthread_attr_destroy(&attr));
}

const struct posix_case attribute_cases[] = {
    CASE(mutex_attributes_keep_valid_settings),
    CASE(other_objects_attributes_keep_valid_settings),
    CASE(thread_attributes_keep_valid_settings),
    CASE(mask_can_come_from_the_attribute),
    MAIN_CASE(threads_report_the_sizes_that_they_were_given),
    CASE(thread_runs_on_the_stack_that_it_is_given),
    CASE(kernel_thread_needs_only_the_least_stack),
    CASE(impossible_stack_is_refused),
    END_OF_CASES,
};
