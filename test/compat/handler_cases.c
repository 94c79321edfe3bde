/* What a handler can do with a signal that its thread blocks. */
#include <sys/select.h>
#include <unistd.h>

#include "posix_cases.h"

/* Under the flag, the handler of a thread that waits for a lock runs on another stack. */
enum place { kSleeping, kLocking, kPlaces };

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static atomic_int stage;

static void* block_and_wait(void* place) {
  change_mask(SIG_BLOCK, SIGUSR2);
  stage = 1;
  if (*(int*)place == kSleeping) await_count(&stage, 3);
  OK(pthread_mutex_lock(&mutex));
  OK(pthread_mutex_unlock(&mutex));
  HOLDS(is_blocked(SIGUSR2));
  change_mask(SIG_UNBLOCK, SIGUSR2);
  EXPECT(signals_handled, 1);
  return NULL;
}

enum sending { kBeforeHandler, kDuringHandler, kNever };

/* The handler sets the stage to 2. However SIGUSR2 comes, it must be handled once. */
static void run_handler(void (*handler)(int), enum sending sending, int handled_in_handler) {
  SKIP_IF(under_tsan(), "it puts off a signal that comes during a handler");
  handle(SIGUSR1, handler, 0);
  handle(SIGUSR2, note_signal, 0);
  for (int place = 0; place < kPlaces; ++place) {
    for (int kind = 0; kind < kThreadKinds; ++kind) {
      set_subject(place == kSleeping ? "a sleeper" : "a lock's waiter", kind);
      stage = 0;
      signals_handled = 0;
      OK(pthread_mutex_lock(&mutex));
      const pthread_t thread = start_as(kind, block_and_wait, &place);
      await_count(&stage, 1);
      if (place == kLocking) await_quiet();
      if (sending == kBeforeHandler) OK(pthread_kill(thread, SIGUSR2));
      OK(pthread_kill(thread, SIGUSR1));
      await_count(&stage, 2);
      if (sending == kDuringHandler) OK(pthread_kill(thread, SIGUSR2));
      await_count(&signals_handled, handled_in_handler);
      stage = 3;
      OK(pthread_mutex_unlock(&mutex));
      finish(thread);
    }
  }
}

static void suspend(int number) {
  const sigset_t mask = only(number);
  const int saved_errno = errno;
  stage = 2;
  EXPECT(ERRNO_OF(sigsuspend(&mask)), EINTR);
  EXPECT(signals_handled, 1);
  errno = saved_errno;
}

static void handler_can_wait_for_a_blocked_signal(void) {
  run_handler(suspend, kBeforeHandler, 1);
  run_handler(suspend, kDuringHandler, 1);
}

static void unblock(int number) {
  (void)number;
  HOLDS(is_pending(SIGUSR2));
  change_mask(SIG_UNBLOCK, SIGUSR2);
  EXPECT(signals_handled, 1);
  stage = 2;
}

static void handler_sees_and_unblocks_a_pending_signal(void) {
  run_handler(unblock, kBeforeHandler, 1);
}

static void raise_blocked(int number) {
  (void)number;
  OK(raise(SIGUSR2));
  EXPECT(signals_handled, 0);
  stage = 2;
}

static void blocked_signal_that_a_handler_raises_stays_with_the_thread(void) {
  run_handler(raise_blocked, kNever, 0);
}

static void raise_and_take(int number) {
  const sigset_t wanted = only(SIGUSR2);
  const sigset_t mask = only(number);
  const int saved_errno = errno;
  int taken = 0;
  OK(raise(SIGUSR2));
  OK(sigwait(&wanted, &taken));
  EXPECT(taken, SIGUSR2);
  OK(raise(SIGUSR2));
  EXPECT(ERRNO_OF(pselect(0, NULL, NULL, NULL, NULL, &mask)), EINTR);
  stage = 2;
  errno = saved_errno;
}

static void handler_takes_a_blocked_signal_that_it_has_raised(void) {
  run_handler(raise_and_take, kNever, 1);
}

const struct posix_case handler_cases[] = {
    CASE(handler_can_wait_for_a_blocked_signal),
    CASE(handler_sees_and_unblocks_a_pending_signal),
    CASE(blocked_signal_that_a_handler_raises_stays_with_the_thread),
    CASE(handler_takes_a_blocked_signal_that_it_has_raised),
    END_OF_CASES,
};
