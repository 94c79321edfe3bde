/* Signals and cancellations that arrive while a thread is on its way from one state to another. */
#include <sched.h>
#include <setjmp.h>
#include <stdio.h>
#include <unistd.h>

#include "posix_cases.h"

enum { kRounds = 40 };

static atomic_int arrived;
static sem_t gate;
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t cond = PTHREAD_COND_INITIALIZER;
static int released;

static void unlock(void* unused) {
  (void)unused;
  OK(pthread_mutex_unlock(&mutex));
}

static void* await_release(void* unused) {
  OK(pthread_mutex_lock(&mutex));
  pthread_cleanup_push(unlock, NULL);
  ++arrived;
  while (!released) OK(pthread_cond_wait(&cond, &mutex));
  pthread_cleanup_pop(1);
  return unused;
}

static void release_and_finish(pthread_t thread) {
  OK(pthread_mutex_lock(&mutex));
  released = 1;
  OK(pthread_cond_broadcast(&cond));
  OK(pthread_mutex_unlock(&mutex));
  finish(thread);
}

static pthread_t start_waiting(void* (*run)(void*)) {
  const pthread_t thread = start(run, NULL);
  await_count(&arrived, 1);
  await_quiet();
  return thread;
}

static void* announce_and_wait(void* sem) {
  ++arrived;
  return wait_for_post(sem);
}

static void cancel_reaches_a_thread_that_is_getting_a_kernel_thread(void) {
  SKIP_IF(under_tsan(), "ThreadSanitizer loses a thread that is unwound out of libc");
  OK(sem_init(&gate, 1, 0));
  for (int round = 1; round <= kRounds; ++round) {
    const pthread_t thread = start(announce_and_wait, &gate);
    while (arrived < round) sched_yield();
    cancel_and_finish(thread);
  }
}

static void* take_one_signal(void* unused) {
  const sigset_t wanted = only(SIGRTMIN);
  int number = 0;
  ++arrived;
  OK(sigwait(&wanted, &number));
  return unused;
}

static void two_signals_end_two_waits(void) {
  change_mask(SIG_BLOCK, SIGRTMIN);
  for (int round = 1; round <= 5; ++round) {
    const pthread_t threads[] = {start(take_one_signal, NULL), start(take_one_signal, NULL)};
    await_count(&arrived, 2 * round);
    await_quiet();
    for (int i = 0; i < 2; ++i) OK(kill(getpid(), SIGRTMIN));
    for (int i = 0; i < 2; ++i) finish(threads[i]);
  }
}

static pthread_key_t key;
static void* _Atomic seen_value;

static void suspend_until_resumed(int number) {
  const sigset_t mask = only(number);
  seen_value = pthread_getspecific(key);
  ++arrived;
  sigsuspend(&mask);
  ++arrived;
}

static void* set_key_and_wait(void* unused) {
  OK(pthread_setspecific(key, &key));
  return await_release(unused);
}

/* As a garbage collector stops the world. */
static void handler_of_a_waiting_thread_sees_its_keys_and_its_next_signal(void) {
  SKIP_IF(under_tsan(), "ThreadSanitizer runs no handler inside another");
  struct sigaction action = {.sa_handler = suspend_until_resumed, .sa_mask = only(SIGUSR2)};
  OK(sigaction(SIGUSR1, &action, NULL));
  handle(SIGUSR2, note_signal, 0);
  OK(pthread_key_create(&key, NULL));
  const pthread_t thread = start_waiting(set_key_and_wait);
  OK(pthread_kill(thread, SIGUSR1));
  await_count(&arrived, 2);
  OK(pthread_kill(thread, SIGUSR2));
  await_count(&arrived, 3);
  HOLDS(seen_value == &key);
  HOLDS(pthread_equal(handling_thread, thread));
  release_and_finish(thread);
}

static sigjmp_buf place;

/* NOLINTBEGIN(cert-err52-cpp) */
static void jump_back(int number) { siglongjmp(place, number); }

static __attribute__((noinline)) void wait_deep_in_the_stack(void) {
  volatile char frame[32768];
  frame[0] = 0;
  await_release(NULL);
  frame[1] = frame[0];
}

static void* jump_and_wait(void* unused) {
  if (sigsetjmp(place, 1) == 0) raise(SIGUSR1);
  wait_deep_in_the_stack();
  return unused;
}

static void* post_until_jumps_are_done(void* unused) {
  int value = 0;
  sigsetjmp(place, 1);
  if (++arrived > kRounds) return unused;
  for (;;) {
    OK(sem_post(&gate));
    OK(sem_getvalue(&gate, &value));
    while (value > 1000 && sem_trywait(&gate) == 0) --value;
    sched_yield();
  }
}

static void* post_to_waiters_until_jumps_are_done(void* unused) {
  int value = 0;
  sigsetjmp(place, 1);
  if (++arrived > kRounds) return unused;
  for (;;) {
    OK(sem_getvalue(&gate, &value));
    OK(value < 2 ? sem_post(&gate) : 0);
  }
}
/* NOLINTEND(cert-err52-cpp) */

static void thread_that_has_jumped_out_of_a_handler_can_be_cancelled(void) {
  SKIP_IF(under_tsan(), "ThreadSanitizer cannot follow the jump");
  handle(SIGUSR1, jump_back, 0);
  cancel_and_finish(start_waiting(jump_and_wait));
}

static void handler_may_jump_out_of_a_post_or_a_yield(void) {
  SKIP_IF(under_tsan(), "ThreadSanitizer cannot follow the jump");
  handle(SIGUSR1, jump_back, 0);
  OK(sem_init(&gate, 0, 0));
  const pthread_t thread = start(post_until_jumps_are_done, NULL);
  for (int round = 1; round <= kRounds; ++round) {
    await_count(&arrived, round);
    OK(pthread_kill(thread, SIGUSR1));
  }
  finish(thread);
}

static void* take_units_for_ever(void* unused) {
  while (sem_wait(&gate) == 0) {
  }
  return unused;
}

static void handler_may_jump_out_of_a_post_that_wakes_a_thread(void) {
  SKIP_IF(under_tsan(), "ThreadSanitizer cannot follow the jump");
  handle(SIGUSR1, jump_back, 0);
  OK(sem_init(&gate, 0, 0));
  const pthread_t taker = start(take_units_for_ever, NULL);
  for (int kind = 0; kind < kThreadKinds; ++kind) {
    arrived = 0;
    const pthread_t thread = start_as(kind, post_to_waiters_until_jumps_are_done, NULL);
    for (int round = 1; round <= kRounds; ++round) {
      await_count(&arrived, round);
      OK(pthread_kill(thread, SIGUSR1));
    }
    finish(thread);
  }
  cancel_and_finish(taker);
}

static pthread_once_t once = PTHREAD_ONCE_INIT;

static void initialise_slowly(void) { await_release(NULL); }

static void* initialise(void* unused) {
  OK(pthread_once(&once, initialise_slowly));
  return unused;
}

static void* initialise_and_read(void* stream) {
  ++arrived;
  initialise(NULL);
  fgetc(stream);
  return NULL;
}

static void cancel_during_once_acts_in_the_next_call_of_libc(void) {
  SKIP_IF(under_tsan(), "ThreadSanitizer loses a thread that is unwound out of libc");
  int ends[2];
  OK(pipe(ends));
  const pthread_t first = start_waiting(initialise);
  const pthread_t second = start(initialise_and_read, fdopen(ends[0], "r"));
  await_count(&arrived, 2);
  await_quiet();
  OK(pthread_cancel(second));
  release_and_finish(first);
  HOLDS(finish(second) == PTHREAD_CANCELED);
}

static void exit_thread(int number) {
  (void)number;
  pthread_exit(&gate);
}

static void count_exit(void* exits) { ++*(int*)exits; }

/* The signal finds it in its own code, in a linker's stub, or anywhere in the library. */
static void* make_quick_calls(void* exits) {
  pthread_cleanup_push(count_exit, exits);
  for (int laps = 0; sem_post(&gate) == 0 && sem_wait(&gate) == 0; laps = 1) {
    if (laps == 0) ++arrived; /* By now the calls are bound. */
  }
  pthread_cleanup_pop(0);
  return NULL;
}

static void handler_can_end_its_thread_at_any_instruction(void) {
  SKIP_IF(under_tsan(), "it never learns that the handler has been left");
  int exits = 0;
  handle(SIGUSR1, exit_thread, 0);
  OK(sem_init(&gate, 0, 0));
  for (int round = 1; round <= 5 * kRounds; ++round) {
    const pthread_t thread = start(make_quick_calls, &exits);
    await_count(&arrived, round);
    OK(pthread_kill(thread, SIGUSR1));
    HOLDS(finish(thread) == &gate);
    EXPECT(exits, round);
  }
}

static void pause_the_first_time(void) {
  if (++arrived == 1) pause();
}

static void* initialise_with_a_pause(void* unused) {
  OK(pthread_once(&once, pause_the_first_time));
  return unused;
}

/* Only the unwinding of the frames below the handler frees the once. */
static void handler_that_ends_its_thread_unwinds_a_once(void) {
  SKIP_IF(under_tsan(), "it never learns that the handler has been left");
  handle(SIGUSR1, exit_thread, 0);
  const pthread_t thread = start_waiting(initialise_with_a_pause);
  OK(pthread_kill(thread, SIGUSR1));
  HOLDS(finish(thread) == &gate);
  initialise_with_a_pause(NULL);
  EXPECT(arrived, 2);
}

const struct posix_case race_cases[] = {
    CASE(cancel_reaches_a_thread_that_is_getting_a_kernel_thread),
    MAIN_CASE(two_signals_end_two_waits),
    CASE(handler_of_a_waiting_thread_sees_its_keys_and_its_next_signal),
    CASE(thread_that_has_jumped_out_of_a_handler_can_be_cancelled),
    CASE(handler_may_jump_out_of_a_post_or_a_yield),
    CASE(handler_may_jump_out_of_a_post_that_wakes_a_thread),
    CASE(cancel_during_once_acts_in_the_next_call_of_libc),
    CASE(handler_can_end_its_thread_at_any_instruction),
    CASE(handler_that_ends_its_thread_unwinds_a_once),
    END_OF_CASES,
};
