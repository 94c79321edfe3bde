/* Creating, ending and joining threads; attributes, names, clean-up handlers and keys. */
#include <fenv.h>
#include <limits.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "posix_cases.h"

static sem_t gate;
static char events[64];
static pthread_key_t key;
static atomic_int next_number;

static void note(void* event) { strncat(events, event, sizeof events - strlen(events) - 1); }

static void* identity(void* arg) { return arg; }
static void* exit_with(void* arg) { pthread_exit(arg); }

static pthread_t start_waiter(const pthread_attr_t* attr) {
  pthread_t thread;
  OK(sem_init(&gate, 0, 0));
  OK(pthread_create(&thread, attr, wait_for_post, &gate));
  return thread;
}

static void join_gives_the_result(void) {
  HOLDS(finish(start(identity, &gate)) == &gate);
  HOLDS(finish(start(exit_with, &gate)) == &gate);
  OK(pthread_join(start(identity, NULL), NULL));
}

static void* store_self(void* id) {
  const pthread_t self = pthread_self();
  usleep(100);
  HOLDS(pthread_equal(self, pthread_self()));
  *(pthread_t*)id = self;
  return NULL;
}

static void ids_tell_threads_apart(void) {
  int (*volatile equal)(pthread_t, pthread_t) = pthread_equal;
  pthread_t seen;
  const pthread_t thread = start(store_self, &seen);
  HOLDS(pthread_self() != 0);
  HOLDS(equal(pthread_self(), pthread_self()));
  HOLDS(!equal(thread, pthread_self()));
  finish(thread);
  HOLDS(equal(thread, seen));
}

static void joining_oneself_is_a_deadlock(void) {
  EXPECT(pthread_join(pthread_self(), NULL), EDEADLK);
}

static void detached_threads_cannot_be_joined(void) {
  const struct timespec later = millis_from_now(CLOCK_REALTIME, 1000000);
  OK(sem_init(&gate, 0, 0));
  for (int kind = 0; kind < kThreadKinds; ++kind) {
    const pthread_t thread = start_as(kind, wait_for_post, &gate);
    OK(pthread_detach(thread));
    SKIP_IF(under_tsan() && kind == kKernel, "it stops at a join of a detached thread");
    EXPECT(pthread_join(thread, NULL), EINVAL);
    EXPECT(pthread_timedjoin_np(thread, NULL, &later), EINVAL);
    EXPECT(pthread_detach(thread), EINVAL);
  }
}

static int detach_state_of(pthread_t thread) {
  pthread_attr_t attr;
  int state = -1;
  OK(pthread_getattr_np(thread, &attr));
  OK(pthread_attr_getdetachstate(&attr, &state));
  OK(pthread_attr_destroy(&attr));
  return state;
}

static void detach_state_comes_from_the_attribute(void) {
  pthread_attr_t attr;
  OK(pthread_attr_init(&attr));
  EXPECT(pthread_attr_setdetachstate(&attr, 99), EINVAL);
  OK(pthread_attr_setdetachstate(&attr, PTHREAD_CREATE_DETACHED));
  const pthread_t thread = start_waiter(&attr);
  OK(pthread_attr_destroy(&attr));
  EXPECT(pthread_join(thread, NULL), EINVAL);
  EXPECT(detach_state_of(thread), PTHREAD_CREATE_DETACHED);
  EXPECT(detach_state_of(start(wait_for_post, &gate)), PTHREAD_CREATE_JOINABLE);
}

static void try_and_timed_joins_leave_the_thread_joinable(void) {
  const pthread_t thread = start_waiter(NULL);
  EXPECT(pthread_tryjoin_np(thread, NULL), EBUSY);
  struct timespec end = millis_from_now(CLOCK_REALTIME, 2);
  EXPECT(pthread_timedjoin_np(thread, NULL, &end), ETIMEDOUT);
  HOLDS(has_passed(CLOCK_REALTIME, end));
  end = millis_from_now(CLOCK_MONOTONIC, 2);
  EXPECT(pthread_clockjoin_np(thread, NULL, CLOCK_MONOTONIC, &end), ETIMEDOUT);
  HOLDS(has_passed(CLOCK_MONOTONIC, end));
  OK(sem_post(&gate));
  void* result = NULL;
  end = millis_from_now(CLOCK_REALTIME, 1000000);
  OK(pthread_timedjoin_np(thread, &result, &end));
  HOLDS(result == &gate);

  const pthread_t polled = start(identity, NULL);
  while (pthread_tryjoin_np(polled, &result) == EBUSY) {
  }
  HOLDS(result == NULL);
}

/* Touches that many bytes of stack, and finds them within what the thread says it has. */
static void* use_stack(void* bytes) {
  const size_t size = *(size_t*)bytes;
  pthread_attr_t attr;
  void* low = NULL;
  size_t length = 0;
  OK(pthread_getattr_np(pthread_self(), &attr));
  OK(pthread_attr_getstack(&attr, &low, &length));
  OK(pthread_attr_destroy(&attr));
  volatile char area[size];
  for (size_t i = size; i >= 1024; i -= 1024) area[i - 1] = 1;
  HOLDS((uintptr_t)area > (uintptr_t)low && (uintptr_t)area + size < (uintptr_t)low + length);
  return NULL;
}

static void stacks_are_as_large_as_promised(void) {
  pthread_attr_t attr;
  pthread_t thread;
  size_t size = 0;
  OK(pthread_attr_init(&attr));
  OK(pthread_attr_getstacksize(&attr, &size));
  size -= size / 8;
  finish(start(use_stack, &size));

  EXPECT(pthread_attr_setstacksize(&attr, 1), EINVAL);
  OK(pthread_attr_setstacksize(&attr, (size_t)24 << 20));
  OK(pthread_attr_setguardsize(&attr, (size_t)1 << 16));
  size = (size_t)23 << 20;
  OK(pthread_create(&thread, &attr, use_stack, &size));
  finish(thread);

  OK(pthread_setattr_default_np(&attr));
  finish(start(use_stack, &size));

  OK(pthread_attr_setguardsize(&attr, 0));
  OK(pthread_attr_setstacksize(&attr, PTHREAD_STACK_MIN));
  OK(pthread_create(&thread, &attr, exit_with, &gate));
  HOLDS(finish(thread) == &gate);
  OK(pthread_attr_destroy(&attr));
}

static void* publish_frame(void* frame) {
  *(char* _Atomic*)frame = __builtin_frame_address(0);
  return wait_for_post(&gate);
}

static void stack_of_another_thread_is_found(void) {
  OK(sem_init(&gate, 0, 0));
  for (int kind = 0; kind < kThreadKinds; ++kind) {
    char* _Atomic frame = NULL;
    pthread_attr_t attr;
    void* low = NULL;
    size_t length = 0;
    const pthread_t thread = start_as(kind, publish_frame, (void*)&frame);
    OK(pthread_getattr_np(thread, &attr));
    OK(pthread_attr_getstack(&attr, &low, &length));
    OK(pthread_attr_destroy(&attr));
    OK(sem_post(&gate));
    finish(thread);
    HOLDS((uintptr_t)frame > (uintptr_t)low && (uintptr_t)frame < (uintptr_t)low + length);
  }
}

static int name_is(void* expected) {
  char name[16];
  OK(pthread_getname_np(pthread_self(), name, sizeof name));
  return strcmp(name, expected) == 0;
}

static void names_are_set_read_and_inherited(void) {
  char name[16];
  EXPECT(pthread_setname_np(pthread_self(), "sixteen letters!"), ERANGE);
  OK(pthread_setname_np(pthread_self(), "fifteen letters"));
  EXPECT(pthread_getname_np(pthread_self(), name, sizeof name - 1), ERANGE);
  HOLDS(elsewhere(name_is, "fifteen letters"));

  const pthread_t thread = start_waiter(NULL);
  OK(pthread_setname_np(thread, "other"));
  OK(pthread_getname_np(thread, name, sizeof name));
  OK(strcmp(name, "other"));
  HOLDS(name_is("fifteen letters"));
}

static void* name_self_through_prctl(void* unused) {
  char own[32];
  char name[16];
  snprintf(own, sizeof own, "%02d, and too long by far", next_number++);
  OK(prctl(PR_SET_NAME, own));
  own[15] = '\0';
  usleep(100);
  OK(prctl(PR_GET_NAME, name));
  OK(strcmp(name, own));
  HOLDS(name_is(own));
  return unused;
}

static void prctl_names_the_caller_alone(void) {
  run_many(16, name_self_through_prctl, NULL);
  name_self_through_prctl(NULL);
}

static int rounding_mode(void* unused) {
  (void)unused;
  return fegetround();
}

static void rounding_mode_is_inherited(void) {
  OK(fesetround(FE_UPWARD));
  EXPECT(elsewhere(rounding_mode, NULL), FE_UPWARD);
}

/* Threads differ in their flags, and some also in their modes, which a switch treats apart. */
static void* keep_own_float_flags(void* unused) {
  const int number = next_number++;
  volatile double zero = 0;
  EXPECT(fetestexcept(FE_INVALID | FE_DIVBYZERO), FE_INVALID);
  OK(feclearexcept(FE_ALL_EXCEPT));
  if (number % 4 < 2) OK(fesetround(FE_DOWNWARD));
  if (number % 2 != 0) zero = 1 / zero;
  for (int i = 0; i < 10; ++i) {
    i % 2 == 0 ? usleep(20) : sched_yield();
    if (i == 5 && number % 3 == 0) use_kernel_thread();
    EXPECT(fetestexcept(FE_INVALID | FE_DIVBYZERO), number % 2 != 0 ? FE_DIVBYZERO : 0);
  }
  return unused;
}

static void float_flags_are_inherited_and_the_threads_own(void) {
  volatile double zero = 0;
  OK(feclearexcept(FE_ALL_EXCEPT));
  zero = zero * (1 / zero);
  OK(feclearexcept(FE_DIVBYZERO));
  run_many(16, keep_own_float_flags, NULL);
  EXPECT(fetestexcept(FE_INVALID | FE_DIVBYZERO), FE_INVALID);
}

static void exit_from_inner_scope(void) {
  pthread_cleanup_push(note, "inner ");
  usleep(100);
  pthread_exit(&gate);
  pthread_cleanup_pop(0);
}

static void* push_handlers_and_exit(void* unused) {
  OK(pthread_setspecific(key, "key"));
  pthread_cleanup_push(note, "outer ");
  pthread_cleanup_push(note, "dropped ");
  pthread_cleanup_pop(0);
  pthread_cleanup_push_defer_np(note, "popped ");
  pthread_cleanup_pop_restore_np(1);
  exit_from_inner_scope();
  pthread_cleanup_pop(0);
  return unused;
}

static void exit_runs_handlers_newest_first_then_key_destructors(void) {
  OK(pthread_key_create(&key, note));
  HOLDS(finish(start(push_handlers_and_exit, NULL)) == &gate);
  OK(strcmp(events, "popped inner outer key"));
}

static void print(void* text) { fputs(text, stdout); }
static void print_at_exit(void) { print("atexit"); }

static void slow_print(void* text) {
  usleep(5000);
  print(text);
}

static void* end_slowly(void* unused) {
  pthread_key_t slow_key;
  OK(pthread_key_create(&slow_key, slow_print));
  OK(pthread_setspecific(slow_key, "last "));
  return unused;
}

static void* outlive_main(void* main_id) {
  print(finish(*(pthread_t*)main_id));
  OK(pthread_detach(start(end_slowly, NULL)));
  return NULL;
}

static void main_that_exits_first(void) {
  static pthread_t self;
  self = pthread_self();
  OK(atexit(print_at_exit));
  OK(pthread_key_create(&key, print));
  OK(pthread_setspecific(key, "key "));
  OK(pthread_detach(start(outlive_main, &self)));
  pthread_cleanup_push(print, "handler ");
  pthread_exit("result ");
  pthread_cleanup_pop(0);
}

static void main_that_exits_alone(void) {
  print("alone");
  pthread_exit(&gate);
}

static void process_outlives_the_main_thread(void) {
  if (!in_main_thread()) return;
  expect_program_output(main_that_exits_first, "handler key result last atexit");
  expect_program_output(main_that_exits_alone, "alone");
}

static void* check_own_value(void* unused) {
  int own = 0;
  HOLDS(pthread_getspecific(key) == NULL);
  OK(pthread_setspecific(key, &own));
  usleep(100);
  HOLDS(pthread_getspecific(key) == &own);
  return unused;
}

static void keys_hold_one_value_for_each_thread(void) {
  OK(pthread_key_create(&key, NULL));
  OK(pthread_setspecific(key, &gate));
  run_many(16, check_own_value, NULL);
  HOLDS(pthread_getspecific(key) == &gate);
  OK(pthread_key_delete(key));
  EXPECT(pthread_key_delete(key), EINVAL);
  EXPECT(pthread_setspecific(key, &gate), EINVAL);
  EXPECT(pthread_setspecific(PTHREAD_KEYS_MAX, &gate), EINVAL);
  OK(pthread_key_create(&key, NULL));
  HOLDS(pthread_getspecific(key) == NULL);
}

static void set_again(void* value) {
  HOLDS(pthread_getspecific(key) == NULL);
  note(value);
  if (strlen(events) < 3) OK(pthread_setspecific(key, value));
}

static int set_value(void* value) { return pthread_setspecific(key, value); }

static void key_destructors_repeat(void) {
  OK(pthread_key_create(&key, set_again));
  OK(elsewhere(set_value, "x"));
  OK(strcmp(events, "xxx"));
}

static void keys_run_out_near_the_limit(void) {
  int count = 0;
  int error = 0;
  while ((error = pthread_key_create(&key, NULL)) == 0) ++count;
  EXPECT(error, EAGAIN);
  HOLDS(count >= 990 && count <= PTHREAD_KEYS_MAX);
  OK(pthread_key_delete(key));
  exit_runs_handlers_newest_first_then_key_destructors();
}

static void* keep_errno(void* shared_mutex) {
  const int own = 1000 + (int)((uintptr_t)pthread_self() % 9973);
  for (int i = 0; i < 50; ++i) {
    errno = own;
    OK(usleep(20));
    OK(sched_yield());
    EXPECT(errno, own);
    errno = pthread_mutex_lock(shared_mutex);
    EXPECT(errno, 0);
    OK(usleep(1));
    OK(pthread_mutex_unlock(shared_mutex));
    EXPECT(ERRNO_OF(close(-1)), EBADF);
  }
  return NULL;
}

static void errno_belongs_to_the_thread(void) {
  static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  run_many(16, keep_errno, &mutex);
}

const struct posix_case thread_cases[] = {
    CASE(join_gives_the_result),
    CASE(ids_tell_threads_apart),
    CASE(joining_oneself_is_a_deadlock),
    CASE(detached_threads_cannot_be_joined),
    CASE(detach_state_comes_from_the_attribute),
    CASE(try_and_timed_joins_leave_the_thread_joinable),
    CASE(stacks_are_as_large_as_promised),
    CASE(stack_of_another_thread_is_found),
    CASE(names_are_set_read_and_inherited),
    CASE(prctl_names_the_caller_alone),
    CASE(rounding_mode_is_inherited),
    CASE(float_flags_are_inherited_and_the_threads_own),
    CASE(exit_runs_handlers_newest_first_then_key_destructors),
    CASE(process_outlives_the_main_thread),
    CASE(keys_hold_one_value_for_each_thread),
    CASE(key_destructors_repeat),
    CASE(keys_run_out_near_the_limit),
    CASE(errno_belongs_to_the_thread),
    END_OF_CASES,
};
