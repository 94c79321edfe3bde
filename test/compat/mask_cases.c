/* Signal masks, pending signals and the installing of handlers. */
#include <poll.h>
#include <setjmp.h>
#include <stdio.h>
#include <sys/epoll.h>
#include <sys/select.h>
#include <unistd.h>

#include "posix_cases.h"

static void masks_block_unblock_and_refuse_nonsense(void) {
  sigset_t set = only(SIGUSR2);
  sigset_t before;
  change_mask(SIG_BLOCK, SIGUSR1);
  OK(sigprocmask(SIG_BLOCK, &set, &before));
  HOLDS(sigismember(&before, SIGUSR1) && !sigismember(&before, SIGUSR2));
  change_mask(SIG_UNBLOCK, SIGUSR1);
  EXPECT(pthread_sigmask(99, &set, NULL), EINVAL);
  EXPECT(ERRNO_OF(sigprocmask(99, &set, NULL)), EINVAL);
  OK(pthread_sigmask(99, NULL, &before));
  HOLDS(!is_blocked(SIGUSR1) && is_blocked(SIGUSR2));
  sigfillset(&set);
  sigdelset(&set, SIGALRM);
  OK(pthread_sigmask(SIG_SETMASK, &set, &before));
  HOLDS(sigismember(&before, SIGUSR2) && !sigismember(&before, SIGUSR1));
  usleep(100);
  HOLDS(is_blocked(SIGSEGV) && is_blocked(SIGRTMIN));
  HOLDS(!is_blocked(SIGKILL) && !is_blocked(SIGSTOP));
}

static void* check_inheritance(void* depth) {
  HOLDS(is_blocked(SIGUSR1) && !is_blocked(SIGUSR2));
  HOLDS(!is_pending(SIGUSR1));
  for (int kind = 0; kind < kThreadKinds && depth == NULL; ++kind) {
    set_subject("kind", kind);
    finish(start_as(kind, check_inheritance, &kind));
  }
  change_mask(SIG_SETMASK, SIGUSR2);
  return NULL;
}

static void masks_are_inherited_and_pending_signals_are_not(void) {
  change_mask(SIG_BLOCK, SIGUSR1);
  OK(raise(SIGUSR1));
  for (int kind = 0; kind < kThreadKinds; ++kind) finish(start_as(kind, check_inheritance, NULL));
  HOLDS(is_pending(SIGUSR1) && !is_blocked(SIGUSR2));
}

static void* keep_own_mask(void* next) {
  const int own = SIGRTMIN + (*(atomic_int*)next)++;
  change_mask(SIG_SETMASK, own);
  for (int i = 0; i < 20; ++i) {
    usleep(20);
    HOLDS(is_blocked(own) && !is_blocked(own + 1) && !is_blocked(own - 1));
  }
  return NULL;
}

static void each_thread_keeps_its_mask_across_waits(void) {
  atomic_int next = 1;
  run_many(16, keep_own_mask, &next);
}

static void check_mask_in_destructor(void* unused) {
  (void)unused;
  usleep(100);
  HOLDS(is_blocked(SIGUSR1) && !is_blocked(SIGUSR2));
  OK(pthread_kill(pthread_self(), SIGUSR2));
}

static void* set_mask_and_key(void* key) {
  change_mask(SIG_SETMASK, SIGUSR1);
  OK(pthread_setspecific(*(pthread_key_t*)key, key));
  return NULL;
}

static void key_destructors_have_the_threads_mask(void) {
  pthread_key_t key;
  handle(SIGUSR2, note_signal, 0);
  change_mask(SIG_BLOCK, SIGUSR2);
  OK(pthread_key_create(&key, check_mask_in_destructor));
  for (int kind = 0; kind < kThreadKinds; ++kind) finish(start_as(kind, set_mask_and_key, &key));
  EXPECT(signals_handled, kThreadKinds);
}

static void unblocking_delivers_before_it_returns(void) {
  SKIP_IF(under_tsan(), "it merges queued signals");
  handle(SIGUSR1, note_signal, 0);
  handle(SIGRTMIN, note_signal, 0);
  OK(raise(SIGUSR1));
  EXPECT(signals_handled, 1);
  change_mask(SIG_BLOCK, SIGUSR1);
  change_mask(SIG_BLOCK, SIGRTMIN);
  for (int i = 0; i < 3; ++i) {
    OK(raise(SIGUSR1));
    OK(pthread_kill(pthread_self(), SIGRTMIN));
  }
  usleep(100);
  HOLDS(is_pending(SIGUSR1) && is_pending(SIGRTMIN) && signals_handled == 1);
  change_mask(SIG_UNBLOCK, SIGUSR1);
  EXPECT(signals_handled, 2);
  change_mask(SIG_UNBLOCK, SIGRTMIN);
  EXPECT(signals_handled, 5);
  HOLDS(pthread_equal(handling_thread, pthread_self()) && !is_pending(SIGUSR1));
}

static void ignoring_a_signal_discards_it(void) {
  handle(SIGUSR1, note_signal, 0);
  change_mask(SIG_BLOCK, SIGUSR1);
  OK(raise(SIGUSR1));
  handle(SIGUSR1, SIG_IGN, 0);
  HOLDS(!is_pending(SIGUSR1));
  handle(SIGUSR1, note_signal, 0);
  change_mask(SIG_UNBLOCK, SIGUSR1);
  EXPECT(signals_handled, 0);
}

static int wait_with_mask(int which, const sigset_t* mask) {
  struct epoll_event event;
  switch (which) {
    case 0:
      return sigsuspend(mask);
    case 1:
      return ppoll(NULL, 0, NULL, mask);
    case 2:
      return pselect(0, NULL, NULL, NULL, NULL, mask);
    default:
      return epoll_pwait(epoll_create1(0), &event, 1, -1, mask);
  }
}

static void calls_with_a_mask_take_a_pending_signal_and_restore_it(void) {
  const sigset_t during = only(SIGUSR2);
  handle(SIGUSR1, note_signal, SA_RESTART);
  change_mask(SIG_BLOCK, SIGUSR1);
  for (int which = 0; which < 4; ++which) {
    set_subject("call", which);
    OK(raise(SIGUSR1));
    EXPECT(ERRNO_OF(wait_with_mask(which, &during)), EINTR);
    EXPECT(signals_handled, which + 1);
    HOLDS(is_blocked(SIGUSR1) && !is_blocked(SIGUSR2));
  }
}

static void sigwait_takes_pending_signals_in_order(void) {
  const struct timespec moment = {0, 1000000};
  const struct timespec malformed = {0, -1};
  sigset_t set = only(SIGRTMIN);
  siginfo_t info;
  int number = 0;
  sigaddset(&set, SIGUSR1);
  OK(pthread_sigmask(SIG_BLOCK, &set, NULL));
  EXPECT(ERRNO_OF(sigtimedwait(&set, &info, &moment)), EAGAIN);
  EXPECT(ERRNO_OF(sigtimedwait(&set, &info, &malformed)), EINVAL);
  for (int i = 1; i <= 2; ++i) OK(pthread_sigqueue(pthread_self(), SIGRTMIN, (union sigval){i}));
  OK(raise(SIGUSR1));
  OK(sigwait(&set, &number));
  EXPECT(number, SIGUSR1);
  for (int i = 1; i <= 2; ++i) {
    EXPECT(sigwaitinfo(&set, &info), SIGRTMIN);
    HOLDS(info.si_code == SI_QUEUE && info.si_value.sival_int == i && info.si_pid == getpid());
  }
  HOLDS(!is_pending(SIGRTMIN));
}

static void with_info(int number, siginfo_t* info, void* context) {
  HOLDS(info->si_signo == number && context != NULL);
  HOLDS(is_blocked(number) && is_blocked(SIGUSR2));
  change_mask(SIG_BLOCK, SIGHUP);
  note_signal(number);
}

static void queries_give_the_programs_own_handler_and_flags(void) {
  const int shown = SA_SIGINFO | SA_RESTART | SA_RESETHAND | SA_NODEFER;
  struct sigaction action = {.sa_sigaction = with_info, .sa_flags = SA_SIGINFO | SA_RESTART};
  struct sigaction seen;
  action.sa_mask = only(SIGUSR2);
  OK(sigaction(SIGUSR1, &action, &seen));
  HOLDS(seen.sa_handler == SIG_DFL);
  OK(raise(SIGUSR1));
  HOLDS(signals_handled == 1 && !is_blocked(SIGHUP) && !is_blocked(SIGUSR2));
  OK(sigaction(SIGUSR1, NULL, &seen));
  HOLDS(seen.sa_sigaction == with_info && sigismember(&seen.sa_mask, SIGUSR2));
  EXPECT(seen.sa_flags & shown, SA_SIGINFO | SA_RESTART);

  handle(SIGUSR1, note_signal, (int)SA_RESETHAND);
  OK(sigaction(SIGUSR1, NULL, &seen));
  HOLDS(seen.sa_handler == note_signal);
  EXPECT(seen.sa_flags & shown, (int)SA_RESETHAND);
  OK(raise(SIGUSR1));
  /* NOLINTNEXTLINE(bugprone-signal-handler): it is safe, but in another file. */
  HOLDS(signal(SIGUSR1, note_signal) == SIG_DFL);
  HOLDS(sysv_signal(SIGUSR1, note_signal) == note_signal);
  OK(raise(SIGUSR1));
  HOLDS(signal(SIGUSR1, SIG_IGN) == SIG_DFL && signals_handled == 3);
  HOLDS(signal(SIGKILL, SIG_IGN) == SIG_ERR);
  EXPECT(ERRNO_OF(sigaction(SIGKILL, &action, NULL)), EINVAL);
  EXPECT(ERRNO_OF(raise(-1)), EINVAL);
}

static void jump_restores_the_saved_mask(void) {
  static sigjmp_buf saved;
  if (sigsetjmp(saved, 1) == 0) {
    change_mask(SIG_BLOCK, SIGUSR1);
    siglongjmp(saved, 1);
  }
  handle(SIGUSR1, note_signal, 0);
  usleep(1000);
  HOLDS(!is_blocked(SIGUSR1));
  OK(raise(SIGUSR1));
  EXPECT(signals_handled, 1);
}

#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wdeprecated-declarations"
static void system_v_calls_change_the_same_mask(void) {
  HOLDS(sigset(SIGUSR1, note_signal) == SIG_DFL);
  OK(sighold(SIGUSR1));
  usleep(100);
  OK(raise(SIGUSR1));
  HOLDS(is_pending(SIGUSR1) && sigset(SIGUSR1, SIG_HOLD) == SIG_HOLD);
  OK(sigrelse(SIGUSR1));
  EXPECT(signals_handled, 1);
  HOLDS(sigset(SIGUSR1, SIG_HOLD) == note_signal && sigset(SIGUSR1, SIG_DFL) == SIG_HOLD);
  EXPECT(ERRNO_OF(sighold(-1)), EINVAL);
  HOLDS(sigset(SIGKILL, note_signal) == SIG_ERR);
}

static void* pause_for_signal(void* unused) {
  EXPECT(ERRNO_OF(sigpause(SIGUSR1)), EINTR);
  HOLDS(is_blocked(SIGUSR1) && pthread_equal(handling_thread, pthread_self()));
  return unused;
}

static void sigpause_unblocks_and_sigignore_discards(void) {
  handle(SIGUSR1, note_signal, 0);
  OK(sighold(SIGUSR1));
  const pthread_t thread = start(pause_for_signal, NULL);
  OK(pthread_kill(thread, SIGUSR1));
  finish(thread);
  EXPECT(signals_handled, 1);
  EXPECT(ERRNO_OF(sigpause(-1)), EINVAL);
  OK(raise(SIGUSR1));
  OK(sigignore(SIGUSR1));
  HOLDS(!is_pending(SIGUSR1));
  EXPECT(ERRNO_OF(sigignore(SIGKILL)), EINVAL);
}
#pragma GCC diagnostic pop

static void blocked_sigpipe_stays_with_the_writer(void) {
  const sigset_t set = only(SIGPIPE);
  atomic_int next = 1;
  int ends[2];
  int number = 0;
  OK(pipe(ends));
  OK(close(ends[0]));
  change_mask(SIG_BLOCK, SIGPIPE);
  EXPECT(ERRNO_OF(write(ends[1], "x", 1)), EPIPE);
  usleep(1000);
  OK(sigwait(&set, &number));
  EXPECT(ERRNO_OF(write(ends[1], "x", 1)), EPIPE);
  EXPECT(ERRNO_OF(dprintf(ends[1], "x")), EPIPE);
  finish(start(keep_own_mask, &next));
  handle(SIGPIPE, note_signal, 0);
  change_mask(SIG_UNBLOCK, SIGPIPE);
  EXPECT(signals_handled, 1);
  EXPECT(ERRNO_OF(write(ends[1], "x", 1)), EPIPE);
  EXPECT(signals_handled, 2);
}

const struct posix_case mask_cases[] = {
    CASE(masks_block_unblock_and_refuse_nonsense),
    CASE(masks_are_inherited_and_pending_signals_are_not),
    CASE(each_thread_keeps_its_mask_across_waits),
    CASE(key_destructors_have_the_threads_mask),
    CASE(unblocking_delivers_before_it_returns),
    CASE(ignoring_a_signal_discards_it),
    CASE(calls_with_a_mask_take_a_pending_signal_and_restore_it),
    CASE(sigwait_takes_pending_signals_in_order),
    CASE(queries_give_the_programs_own_handler_and_flags),
    CASE(jump_restores_the_saved_mask),
    CASE(system_v_calls_change_the_same_mask),
    CASE(sigpause_unblocks_and_sigignore_discards),
    CASE(blocked_sigpipe_stays_with_the_writer),
    END_OF_CASES,
};
