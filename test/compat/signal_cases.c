/* Signals that are sent to one thread, wherever it is. */
#include <sched.h>
#include <setjmp.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <unistd.h>

#include "blocking_calls.h"

static atomic_int stage;

static void signal_and_await_handler(pthread_t thread) {
  const int before = signals_handled;
  OK(pthread_kill(thread, SIGUSR1));
  await_count(&signals_handled, before + 1);
  HOLDS(pthread_equal(handling_thread, thread));
}

static void check_signals_blocked_calls(int flags) {
  prepare_blocking_calls();
  handle(SIGUSR1, note_signal, flags);
  for (const struct blocking_call* call = blocking_calls; call->name != NULL; ++call) {
    const int fails = call->manner == kInterrupted || (call->manner == kRestarted && flags == 0);
    for (int kind = 0; kind < UNWINDABLE_KINDS; ++kind) {
      struct caller caller = {.call = call};
      if (call->manner == kLockWait) caller.cancel_type = PTHREAD_CANCEL_ASYNCHRONOUS;
      start_caller(&caller, kind);
      if (fails) {
        for (; !caller.returned; usleep(100)) OK(pthread_kill(caller.thread, SIGUSR1));
        finish(caller.thread);
        EXPECT(caller.error, EINTR);
        HOLDS(pthread_equal(handling_thread, caller.thread));
      } else {
        signal_and_await_handler(caller.thread);
        await_quiet();
        cancel_and_finish(caller.thread);
        EXPECT(caller.returned, 0);
      }
    }
  }
}

static void handlers_interrupt_only_the_calls_that_posix_says(void) {
  check_signals_blocked_calls(0);
}

static void sa_restart_resumes_the_calls_that_linux_resumes(void) {
  check_signals_blocked_calls(SA_RESTART);
}

static void ignored_signals_interrupt_nothing(void) {
  prepare_blocking_calls();
  handle(SIGUSR1, SIG_IGN, 0);
  for (const struct blocking_call* call = blocking_calls; call->manner != kLockWait; ++call) {
    struct caller caller = {.call = call};
    start_caller(&caller, kLight);
    OK(pthread_kill(caller.thread, SIGUSR1));
    OK(pthread_kill(caller.thread, SIGCHLD));
    OK(pthread_kill(caller.thread, 0));
    await_quiet();
    cancel_and_finish(caller.thread);
  }
}

static void* compute_until_signalled(void* unused) {
  for (stage = 1; signals_handled == 0;) {
  }
  return unused;
}

static void unstarted_and_computing_threads_run_their_handlers(void) {
  handle(SIGUSR1, note_signal, 0);
  for (int i = 0; i < 4 * kThreadKinds; ++i) {
    stage = signals_handled = 0;
    const pthread_t thread = start_as(i / 4, compute_until_signalled, NULL);
    await_count(&stage, i % 2);
    signal_and_await_handler(thread);
    finish(thread);
  }
  EXPECT(pthread_kill(pthread_self(), -1), EINVAL);
  EXPECT(pthread_kill(pthread_self(), SIGRTMAX + 1), EINVAL);
  EXPECT(pthread_sigqueue(pthread_self(), -1, (union sigval){0}), EINVAL);
}

static void* read_until_interrupted(void* stream) {
  EXPECT(ERRNO_OF(fgetc(stream)), EINTR);
  stage = 1;
  return NULL;
}

static void signal_interrupts_stdio(void) {
  int ends[2];
  OK(pipe(ends));
  handle(SIGUSR1, note_signal, 0);
  const pthread_t thread = start(read_until_interrupted, fdopen(ends[0], "r"));
  for (; stage == 0; usleep(100)) OK(pthread_kill(thread, SIGUSR1));
  finish(thread);
  HOLDS(pthread_equal(handling_thread, thread));
}

static void* receive_until_interrupted(void* fd) {
  char byte;
  EXPECT(ERRNO_OF(recv(*(int*)fd, &byte, 1, 0)), EINTR);
  stage = 1;
  return NULL;
}

static void socket_with_a_time_out_is_not_restarted(void) {
  const struct timeval hour = {3600, 0};
  int ends[2];
  OK(socketpair(AF_UNIX, SOCK_STREAM, 0, ends));
  OK(setsockopt(ends[0], SOL_SOCKET, SO_RCVTIMEO, &hour, sizeof hour));
  handle(SIGUSR1, note_signal, SA_RESTART);
  const pthread_t thread = start(receive_until_interrupted, &ends[0]);
  for (; stage == 0; usleep(100)) OK(pthread_kill(thread, SIGUSR1));
  finish(thread);
}

static void* wait_at_barrier(void* barrier) {
  stage = 1;
  const int result = pthread_barrier_wait(barrier);
  HOLDS(result == 0 || result == PTHREAD_BARRIER_SERIAL_THREAD);
  EXPECT(stage, 3);
  return NULL;
}

static void linger(int number) {
  note_signal(number);
  await_count(&stage, 2);
  stage = 3;
}

static void thread_passes_a_barrier_only_after_its_handler(void) {
  pthread_barrier_t barrier;
  handle(SIGUSR1, linger, 0);
  OK(pthread_barrier_init(&barrier, NULL, 2));
  const pthread_t thread = start(wait_at_barrier, &barrier);
  await_count(&stage, 1);
  await_quiet();
  signal_and_await_handler(thread);
  stage = 2;
  pthread_barrier_wait(&barrier);
  finish(thread);
}

static struct timespec lock_deadline;
static atomic_int signalled_in_time; /* On a slow machine it may not be. */

static void check_time_and_linger(int number) {
  signalled_in_time = !has_passed(CLOCK_REALTIME, lock_deadline);
  linger(number);
}

static void* lock_with_deadline(void* lock) {
  stage = 1;
  const int error = pthread_rwlock_timedwrlock(lock, &lock_deadline);
  await_count(&stage, 3);
  HOLDS(error == 0 || (error == ETIMEDOUT && !signalled_in_time));
  return NULL;
}

static void lock_that_is_freed_during_a_handler_is_taken_though_late(void) {
  static pthread_rwlock_t lock = PTHREAD_RWLOCK_INITIALIZER;
  handle(SIGUSR1, check_time_and_linger, 0);
  OK(pthread_rwlock_wrlock(&lock));
  lock_deadline = millis_from_now(CLOCK_REALTIME, 50);
  const struct timespec afterwards = millis_from_now(CLOCK_REALTIME, 60);
  const pthread_t thread = start(lock_with_deadline, &lock);
  await_count(&stage, 1);
  await_quiet();
  signal_and_await_handler(thread);
  OK(clock_nanosleep(CLOCK_REALTIME, TIMER_ABSTIME, &afterwards, NULL));
  OK(pthread_rwlock_unlock(&lock));
  stage = 2;
  finish(thread);
}

static void exit_thread(int number) {
  (void)number;
  pthread_exit(&stage);
}

static void handler_can_end_a_blocked_thread(void) {
  SKIP_IF(under_tsan(), "it never learns that the handler has been left");
  prepare_blocking_calls();
  handle(SIGUSR1, exit_thread, 0);
  for (const struct blocking_call* call = blocking_calls; call->manner < kResumed; ++call) {
    struct caller caller = {.call = call};
    start_caller(&caller, kLight);
    OK(pthread_kill(caller.thread, SIGUSR1));
    HOLDS(finish(caller.thread) == &stage);
    EXPECT(caller.cleaned_up, 1);
  }
}

static void note_and_exit(int number) {
  note_signal(number);
  exit_thread(number);
}

static void* lock_mutex(void* mutex) {
  stage = 1;
  OK(pthread_mutex_lock(mutex));
  return NULL;
}

static void thread_that_a_handler_ends_does_not_get_the_lock(void) {
  SKIP_IF(under_tsan(), "it never learns that the handler has been left");
  static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  handle(SIGUSR1, note_and_exit, 0);
  OK(pthread_mutex_lock(&mutex));
  const pthread_t thread = start(lock_mutex, &mutex);
  await_count(&stage, 1);
  await_quiet();
  OK(pthread_kill(thread, SIGUSR1));
  await_count(&signals_handled, 1);
  await_quiet();
  OK(pthread_mutex_unlock(&mutex));
  HOLDS(finish(thread) == &stage);
  OK(pthread_mutex_trylock(&mutex));
}

static void* signal_self(void* blocks) {
  if (blocks != NULL) change_mask(SIG_BLOCK, SIGUSR1);
  OK(raise(SIGUSR1));
  change_mask(SIG_UNBLOCK, SIGUSR1);
  return NULL;
}

static void* lock_spin_lock(void* lock) {
  stage = 1;
  pthread_spin_lock(lock);
  return NULL;
}

static void handler_can_end_a_running_thread(void) {
  SKIP_IF(under_tsan(), "it never learns that the handler has been left");
  static pthread_spinlock_t lock;
  handle(SIGUSR1, exit_thread, 0);
  for (int kind = 0; kind < kThreadKinds; ++kind) {
    set_subject("kind", kind);
    HOLDS(finish(start_as(kind, signal_self, NULL)) == &stage);
    HOLDS(finish(start_as(kind, signal_self, &kind)) == &stage);
  }
  OK(pthread_spin_init(&lock, PTHREAD_PROCESS_PRIVATE));
  OK(pthread_spin_lock(&lock));
  const pthread_t thread = start(lock_spin_lock, (void*)&lock);
  await_count(&stage, 1);
  OK(pthread_kill(thread, SIGUSR1));
  HOLDS(finish(thread) == &stage);
}

static sigjmp_buf way_out;

static void jump_out(int number) { siglongjmp(way_out, number); }

static void* block_until_jumped_out(void* fd) {
  char byte;
  sigsetjmp(way_out, 1);
  HOLDS(!is_blocked(SIGUSR1));
  const int round = ++stage;
  if (round == 1) pause();
  if (round == 2) OK(read(*(int*)fd, &byte, 1));
  if (round == 3) sleep(3600);
  while (round == 4 && stage == 4) {
  }
  EXPECT(round, 5);
  OK(usleep(100));
  return NULL;
}

static void handler_can_jump_out_of_a_call(void) {
  int ends[2];
  OK(pipe(ends));
  handle(SIGUSR1, jump_out, 0);
  for (int kind = 0; kind < kThreadKinds; ++kind) {
    stage = 0;
    const pthread_t thread = start_as(kind, block_until_jumped_out, &ends[0]);
    for (int round = 1; round <= 4; ++round) {
      await_count(&stage, round);
      if (round < 4) await_quiet();
      OK(pthread_kill(thread, SIGUSR1));
    }
    finish(thread);
  }
}

enum { kQueued = 50 };

static void expect_next_value(int number, siginfo_t* info, void* context) {
  (void)context;
  EXPECT(info->si_code, SI_QUEUE);
  EXPECT(info->si_value.sival_int, signals_handled);
  note_signal(number);
}

static void* nap_until_all_have_come(void* unused) {
  while (signals_handled < kQueued) usleep(10);
  return unused;
}

static void queued_signals_keep_their_values_and_order(void) {
  SKIP_IF(under_tsan(), "it merges queued signals");
  const struct sigaction action = {.sa_sigaction = expect_next_value, .sa_flags = SA_SIGINFO};
  OK(sigaction(SIGRTMIN, &action, NULL));
  for (int kind = 0; kind < kThreadKinds; ++kind) {
    signals_handled = 0;
    const pthread_t thread = start_as(kind, nap_until_all_have_come, NULL);
    for (int i = 0; i < kQueued; ++i) OK(pthread_sigqueue(thread, SIGRTMIN, (union sigval){i}));
    finish(thread);
    EXPECT(signals_handled, kQueued);
  }
}

static void* await_signal(void* unused) {
  const sigset_t set = only(SIGUSR1);
  int number = 0;
  OK(sigwait(&set, &number));
  EXPECT(number, SIGUSR1);
  ++stage;
  return unused;
}

static void sigwait_gets_only_its_own_threads_signal(void) {
  pthread_t threads[2 * kThreadKinds];
  change_mask(SIG_BLOCK, SIGUSR1);
  for (int i = 0; i < COUNT_OF(threads); ++i) threads[i] = start_as(i / 2, await_signal, NULL);
  for (int i = 0; i < COUNT_OF(threads); ++i) {
    await_quiet();
    OK(pthread_kill(threads[i], SIGUSR1));
    finish(threads[i]);
    EXPECT(stage, i + 1);
  }
}

static void* suspend(void* unused) {
  const sigset_t none = only(0);
  EXPECT(ERRNO_OF(sigsuspend(&none)), EINTR);
  HOLDS(is_blocked(SIGUSR1));
  return unused;
}

static void signal_interrupts_a_thread_that_was_given_cpus_in_its_call(void) {
  cpu_set_t cpus;
  OK(sched_getaffinity(0, sizeof cpus, &cpus));
  handle(SIGUSR1, note_signal, 0);
  change_mask(SIG_BLOCK, SIGUSR1);
  const pthread_t thread = start(suspend, NULL);
  await_quiet();
  OK(pthread_setaffinity_np(thread, sizeof cpus, &cpus));
  signal_and_await_handler(thread);
  finish(thread);
}

static void kill_a_parked_thread(void) {
  const pthread_t thread = start(await_signal, NULL);
  await_quiet();
  change_mask(SIG_BLOCK, SIGUSR2);
  OK(pthread_kill(thread, SIGUSR2));
  finish(thread);
}

static void default_action_ends_the_process(void) {
  SKIP_IF(under_emulator() && !in_main_thread(),
          "qemu cannot start a thread in the child of a threaded process");
  const pid_t child = fork_with_timeout();
  if (child == 0) kill_a_parked_thread();
  EXPECT(status_of(child), SIGUSR2);
}

const struct posix_case signal_cases[] = {
    CASE(handlers_interrupt_only_the_calls_that_posix_says),
    CASE(sa_restart_resumes_the_calls_that_linux_resumes),
    CASE(ignored_signals_interrupt_nothing),
    CASE(unstarted_and_computing_threads_run_their_handlers),
    CASE(signal_interrupts_stdio),
    CASE(socket_with_a_time_out_is_not_restarted),
    CASE(thread_passes_a_barrier_only_after_its_handler),
    CASE(lock_that_is_freed_during_a_handler_is_taken_though_late),
    CASE(handler_can_end_a_blocked_thread),
    CASE(thread_that_a_handler_ends_does_not_get_the_lock),
    CASE(handler_can_end_a_running_thread),
    CASE(handler_can_jump_out_of_a_call),
    CASE(queued_signals_keep_their_values_and_order),
    CASE(sigwait_gets_only_its_own_threads_signal),
    CASE(signal_interrupts_a_thread_that_was_given_cpus_in_its_call),
    CASE(default_action_ends_the_process),
    END_OF_CASES,
};
