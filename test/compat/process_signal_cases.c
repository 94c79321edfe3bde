/* Signals that are sent to the process, while the main thread blocks them. */
#include <sched.h>
#include <string.h>
#include <unistd.h>

#include "blocking_calls.h"

static atomic_int stage;

static void* open_up_and_call(void* caller) {
  change_mask(SIG_UNBLOCK, SIGUSR1);
  return run_caller(caller);
}

static void signal_finds_the_one_thread_that_leaves_it_open(void) {
  prepare_blocking_calls();
  handle(SIGUSR1, note_signal, SA_RESTART);
  change_mask(SIG_BLOCK, SIGUSR1);
  for (const struct blocking_call* call = blocking_calls; call->name != NULL; ++call) {
    if (strstr(call->name, "join") != NULL) continue; /* The joined one would inherit the mask. */
    /* It blocks in a raw system call, during which ThreadSanitizer runs no handler. */
    if (under_tsan() && strcmp(call->name, "read_holding_a_stream") == 0) continue;
    struct caller caller = {.call = call};
    if (call->manner == kLockWait) caller.cancel_type = PTHREAD_CANCEL_ASYNCHRONOUS;
    set_subject(call->name, 0);
    signals_handled = 0;
    const pthread_t thread = start(open_up_and_call, &caller);
    await_count(&caller.started, 1);
    await_quiet();
    OK(kill(getpid(), SIGUSR1));
    await_count(&signals_handled, 1);
    HOLDS(pthread_equal(handling_thread, thread));
    OK(pthread_cancel(thread));
    finish(thread);
    EXPECT(signals_handled, 1);
  }
}

static void* open_up(void* unused) {
  HOLDS(is_pending(SIGUSR1));
  change_mask(SIG_UNBLOCK, SIGUSR1);
  EXPECT(signals_handled, 1);
  return unused;
}

static void signal_that_all_block_waits_for_the_first_to_unblock(void) {
  sem_t gate;
  OK(sem_init(&gate, 0, 1));
  finish(start(wait_for_post, &gate)); /* The workers start while it is still open. */
  handle(SIGUSR1, note_signal, 0);
  change_mask(SIG_BLOCK, SIGUSR1);
  const pthread_t bystander = start(wait_for_post, &gate);
  OK(kill(getpid(), SIGUSR1));
  await_quiet();
  EXPECT(signals_handled, 0);
  finish(start(open_up, NULL));
  OK(sem_post(&gate));
  finish(bystander);
}

enum { kSignals = 200 };

static void* collect_values(void* sum) {
  const sigset_t set = only(SIGRTMIN);
  for (siginfo_t info;; ++stage) {
    /* Linux interrupts a waiter whose signal another has taken. */
    while (sigwaitinfo(&set, &info) != SIGRTMIN) EXPECT(errno, EINTR);
    *(atomic_int*)sum += info.si_value.sival_int;
  }
  return NULL;
}

static void waiting_threads_take_each_signal_once(void) {
  atomic_int sum = 0;
  pthread_t threads[4];
  change_mask(SIG_BLOCK, SIGRTMIN);
  for (int i = 0; i < 4; ++i) threads[i] = start(collect_values, &sum);
  for (int i = 1; i <= kSignals; ++i) {
    OK(sigqueue(getpid(), SIGRTMIN, (union sigval){i}));
    if (i % 10 == 0) await_count(&stage, i);
  }
  for (int i = 0; i < 4; ++i) cancel_and_finish(threads[i]);
  EXPECT(sum, kSignals * (kSignals + 1) / 2);
}

/* ---- Storms. Each sender waits for the handler before it sends again. ---- */

static sem_t handled[2];
static int handler_pipe[2];
static atomic_int calm;

static void post_and_write(int number) {
  const int saved = errno;
  EXPECT(write(handler_pipe[1], "x", 1), 1);
  ++signals_handled;
  OK(sem_post(&handled[number == SIGUSR2]));
  errno = saved;
}

static void* send_signals(void* sem) {
  char byte;
  while (!calm) {
    OK(kill(getpid(), sem == &handled[0] ? SIGUSR1 : SIGUSR2));
    /* A signal that was sent before the victim saw the calm cannot be lost as it ends. */
    if (calm) break;
    OK(sem_wait(sem));
    EXPECT(read(handler_pipe[0], &byte, 1), 1);
  }
  return NULL;
}

static void (*victims_work)(void);

static void* work_in_the_storm(void* unused) {
  change_mask(SIG_SETMASK, 0);
  while (!calm) {
    victims_work();
    ++stage;
  }
  return unused;
}

static void check_weathers_a_storm(void (*work)(void)) {
  victims_work = work;
  OK(pipe(handler_pipe));
  for (int i = 0; i < 2; ++i) {
    OK(sem_init(&handled[i], 0, 0));
    handle(i == 0 ? SIGUSR1 : SIGUSR2, post_and_write, 0);
    change_mask(SIG_BLOCK, i == 0 ? SIGUSR1 : SIGUSR2);
  }
  /* ThreadSanitizer may leave every signal blocked if one comes as it begins to handle another. */
  const int senders = under_tsan() ? 1 : 2;
  pthread_t threads[3] = {start(work_in_the_storm, NULL)};
  for (int i = 0; i < senders; ++i) threads[i + 1] = start(send_signals, &handled[i]);
  await_count(&signals_handled, 40);
  await_count(&stage, 20);
  calm = 1;
  for (int i = 0; i <= senders; ++i) finish(threads[i]);
}

static void* identity(void* arg) { return arg; }

static void create_and_join(void) {
  /* ThreadSanitizer loses a signal that comes as a kernel thread starts or ends. */
  for (int kind = 0; kind < (under_tsan() ? 1 : kThreadKinds); ++kind) {
    HOLDS(finish(start_as(kind, identity, &calm)) == &calm);
  }
  OK(pthread_detach(start(identity, NULL)));
}

static void do_nothing(void) {}

static void use_locks(void) {
  pthread_mutex_t mutex;
  pthread_once_t once = PTHREAD_ONCE_INIT;
  OK(pthread_mutex_init(&mutex, NULL));
  OK(pthread_mutex_lock(&mutex));
  OK(pthread_once(&once, do_nothing));
  OK(pthread_mutex_unlock(&mutex));
  OK(pthread_mutex_destroy(&mutex));
  OK(pthread_kill(pthread_self(), 0));
  change_mask(SIG_BLOCK, SIGUSR1);
  change_mask(SIG_UNBLOCK, SIGUSR1);
}

static void wait_briefly(void) {
  static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  static pthread_cond_t cond = PTHREAD_COND_INITIALIZER;
  const struct timespec soon = millis_from_now(CLOCK_REALTIME, stage % 2);
  OK(pthread_mutex_lock(&mutex));
  const int error = pthread_cond_timedwait(&cond, &mutex, &soon);
  HOLDS(error == 0 || error == ETIMEDOUT);
  EXPECT(pthread_mutex_timedlock(&mutex, &soon), ETIMEDOUT);
  OK(pthread_mutex_unlock(&mutex));
  OK(sched_yield());
}

static void storm_does_not_disturb_creating_and_joining(void) {
  check_weathers_a_storm(create_and_join);
}
static void storm_does_not_disturb_locking(void) { check_weathers_a_storm(use_locks); }
static void storm_does_not_disturb_waiting(void) { check_weathers_a_storm(wait_briefly); }

static void post(int number) { OK(sem_post(&handled[number == SIGUSR2])); }

static void* take_units(void* unused) {
  for (int i = 0; i < kSignals; ++i) {
    while (sem_wait(&handled[0]) != 0) EXPECT(errno, EINTR);
  }
  calm = 1;
  return unused;
}

static void handler_can_post_while_its_thread_is_posting(void) {
  const struct itimerspec often = {{0, 200000}, {0, 200000}};
  struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGUSR1};
  timer_t timer;
  OK(sem_init(&handled[0], 0, 0));
  handle(SIGUSR1, post, 0);
  const pthread_t taker = start(take_units, NULL);
  OK(timer_create(CLOCK_MONOTONIC, &event, &timer));
  OK(timer_settime(timer, 0, &often, NULL));
  while (!calm) {
    OK(sem_post(&handled[0]));
    sem_trywait(&handled[0]);
  }
  OK(timer_delete(timer));
  finish(taker);
}

const struct posix_case process_signal_cases[] = {
    MAIN_CASE(signal_finds_the_one_thread_that_leaves_it_open),
    MAIN_CASE(signal_that_all_block_waits_for_the_first_to_unblock),
    MAIN_CASE(waiting_threads_take_each_signal_once),
    MAIN_CASE(storm_does_not_disturb_creating_and_joining),
    MAIN_CASE(storm_does_not_disturb_locking),
    MAIN_CASE(storm_does_not_disturb_waiting),
    CASE(handler_can_post_while_its_thread_is_posting),
    END_OF_CASES,
};
