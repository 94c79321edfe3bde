/* What a child process gets from the thread that makes it. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "posix_cases.h"

static char events[16];
static pthread_key_t key;
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_t forker;

static void note(const char* event) {
  HOLDS(pthread_equal(pthread_self(), forker));
  strncat(events, event, sizeof events - strlen(events) - 1);
}

static void lock_before(void) {
  OK(pthread_mutex_lock(&mutex));
  note("1");
}
static void unlock_after(void) {
  OK(pthread_mutex_unlock(&mutex));
  note("3");
}
static void note_before(void) { note("2"); }
static void note_in_parent(void) { note("p"); }
static void note_in_child(void) { note("c"); }

static void fork_handlers_run_in_order_in_the_forking_thread(void) {
  forker = pthread_self();
  OK(pthread_atfork(lock_before, unlock_after, unlock_after));
  OK(pthread_atfork(NULL, NULL, NULL));
  OK(pthread_atfork(note_before, note_in_parent, note_in_child));
  const pid_t child = fork_with_timeout();
  OK(strcmp(events, child == 0 ? "213c" : "213p"));
  OK(pthread_mutex_trylock(&mutex));
  if (child == 0) _exit(0);
  OK(status_of(child));
}

static void* signal_the_forker(void* unused) {
  OK(pthread_kill(forker, SIGUSR2));
  return unused;
}

static void child_has_the_threads_id_keys_and_mask(void) {
  SKIP_IF(under_emulator() && !in_main_thread(),
          "qemu cannot start a thread in the child of a threaded process");
  forker = pthread_self();
  OK(pthread_key_create(&key, NULL));
  OK(pthread_setspecific(key, &key));
  handle(SIGUSR2, note_signal, SA_RESTART);
  change_mask(SIG_BLOCK, SIGUSR1);
  OK(raise(SIGUSR1));
  const pid_t child = fork_with_timeout();
  HOLDS(pthread_equal(pthread_self(), forker) && pthread_getspecific(key) == &key);
  HOLDS(is_blocked(SIGUSR1) && !is_blocked(SIGUSR2));
  EXPECT(is_pending(SIGUSR1), child != 0);
  if (child == 0) {
    finish(start(signal_the_forker, NULL));
    await_count(&signals_handled, 1);
    _exit(0);
  }
  OK(status_of(child));
}

static void* block_something_else(void* unused) {
  change_mask(SIG_SETMASK, SIGUSR2);
  return unused;
}

static void programs_start_with_the_threads_mask(void) {
  finish(start(block_something_else, NULL));
  change_mask(SIG_SETMASK, SIGUSR1);
  usleep(100);
  EXPECT(system("kill -USR2 $$"), SIGUSR2);
  const pid_t child = fork_with_timeout();
  if (child == 0) {
    execlp("grep", "grep", "-q", "^SigBlk:.0*200$", "/proc/self/status", (char*)NULL);
    _exit(2);
  }
  OK(status_of(child));
  HOLDS(is_blocked(SIGUSR1) && !is_blocked(SIGCHLD));
}

static void print(void* text) { fputs(text, stdout); }
static void print_at_exit(void) { print("atexit"); }

static void exit_with_handler_and_key(void) {
  OK(atexit(print_at_exit));
  OK(pthread_key_create(&key, print));
  OK(pthread_setspecific(key, "key "));
  pthread_cleanup_push(print, "handler ");
  pthread_exit(NULL);
  pthread_cleanup_pop(0);
}

static void child_exits_when_its_only_thread_does(void) {
  SKIP_IF((under_asan() || under_tsan()) && !in_main_thread(),
          "they cannot end a thread on a bthread's stack");
  expect_program_output(exit_with_handler_and_key, "handler key atexit");
}

static void exit_with_seven(void* unused) {
  (void)unused;
  _exit(7);
}

static void* outlive_the_forker(void* unused) {
  finish(forker);
  exit_with_seven(unused);
  return NULL;
}

/* One child ends by a key's destructor, and the other by a thread that it has made. */
static void* fork_and_return(void* unused) {
  forker = pthread_self();
  for (int i = 0; i < 2; ++i) {
    const pid_t child = fork_with_timeout();
    if (child == 0 && i == 0) OK(pthread_setspecific(key, &key));
    if (child == 0 && i == 1) start(outlive_the_forker, NULL);
    if (child == 0) break;
    EXPECT(status_of(child), 7 << 8);
  }
  return unused;
}

static void child_can_return_from_the_threads_function(void) {
  SKIP_IF(under_emulator(), "qemu cannot start a thread in the child of a threaded process");
  SKIP_IF(under_asan() || under_tsan(), "they cannot end a thread on a bthread's stack");
  OK(pthread_key_create(&key, exit_with_seven));
  for (int kind = 0; kind < kThreadKinds; ++kind) {
    set_subject("kind", kind);
    finish(start_as(kind, fork_and_return, NULL));
  }
}

static void* fork_and_be_cancelled(void* unused) {
  OK(pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, NULL));
  const pid_t child = fork_with_timeout();
  if (child == 0) {
    int before = -1;
    OK(pthread_setcancelstate(PTHREAD_CANCEL_ENABLE, &before));
    EXPECT(before, PTHREAD_CANCEL_DISABLE);
    OK(pthread_cancel(pthread_self()));
    pause();
    _exit(1);
  }
  OK(status_of(child));
  return unused;
}

static void child_has_the_threads_cancel_state(void) {
  SKIP_IF(under_asan() || under_tsan(), "they cannot end a thread on a bthread's stack");
  for (int kind = 0; kind < kThreadKinds; ++kind) {
    set_subject("kind", kind);
    finish(start_as(kind, fork_and_be_cancelled, NULL));
  }
}

const struct posix_case fork_cases[] = {
    CASE(fork_handlers_run_in_order_in_the_forking_thread),
    CASE(child_has_the_threads_id_keys_and_mask),
    CASE(programs_start_with_the_threads_mask),
    CASE(child_exits_when_its_only_thread_does),
    CASE(child_can_return_from_the_threads_function),
    CASE(child_has_the_threads_cancel_state),
    END_OF_CASES,
};
