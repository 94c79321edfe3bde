/* Many threads at once: those that park need no kernel thread, and others stall nobody. */
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "blocking_calls.h"

#ifdef BTHREAD_COMPAT
enum { kParked = 500 };
#else
enum { kParked = 10 }; /* There is nothing to count. */
#endif
enum { kReaders = 400, kSpinners = 6 };

static struct caller callers[kParked];
static atomic_int stage;

static void* call_with_own_mask(void* caller) {
  const long index = (struct caller*)caller - callers;
  sigset_t mask = only(SIGURG);
  for (int bit = 0; bit < 9; ++bit) {
    if ((index >> bit & 1) != 0) sigaddset(&mask, SIGRTMIN + bit);
  }
  OK(pthread_sigmask(SIG_SETMASK, &mask, NULL));
  return run_caller(caller);
}

/* One of each way to park. */
static int is_sampled(const char* name) {
  char word[32];
  snprintf(word, sizeof word, " %s ", name);
  return strstr(
             " read read_pipe send accept connect waitpid wait sem_wait poll pselect epoll_wait "
             "sleep pause sigwait cond_wait join mutex_lock rdlock ",
             word) != NULL;
}

static void parked_threads_need_no_kernel_threads(void) {
  pthread_attr_t attr;
  OK(pthread_attr_init(&attr));
  OK(pthread_attr_setstacksize(&attr, 1 << 18));
  prepare_blocking_calls();
  for (const struct blocking_call* call = blocking_calls; call->name != NULL; ++call) {
    if (!is_sampled(call->name)) continue;
    set_subject(call->name, 0);
    for (int i = 0; i < kParked; ++i) {
      callers[i] = (struct caller){.call = call};
      if (call->manner == kLockWait) callers[i].cancel_type = PTHREAD_CANCEL_ASYNCHRONOUS;
      OK(pthread_create(&callers[i].thread, &attr, call_with_own_mask, &callers[i]));
    }
    for (int i = 0; i < kParked; ++i) await_count(&callers[i].started, 1);
    /* Workers that wait for memory or a sanitizer's lock cause spares too, but only spares that are
     * blocked in the call stay. */
    while (count_kernel_threads() >= 150) usleep(1000);
    for (int i = 0; i < kParked; ++i) OK(pthread_cancel(callers[i].thread));
    for (int i = 0; i < kParked; ++i) HOLDS(finish(callers[i].thread) == PTHREAD_CANCELED);
  }
  OK(pthread_attr_destroy(&attr));
}

static void* read_a_byte(void* stream) {
  ++stage;
  EXPECT(fgetc(stream), 'x');
  return NULL;
}

static void* write_bytes(void* fd) {
  await_count(&stage, kReaders);
  for (int i = 0; i < kReaders; ++i) EXPECT(write(*(int*)fd, "x", 1), 1);
  return NULL;
}

static void threads_blocked_in_stdio_do_not_stall_the_rest(void) {
  static pthread_t readers[kReaders];
  int ends[2];
  OK(pipe(ends));
  FILE* stream = fdopen(ends[0], "r");
  for (int i = 0; i < kReaders; ++i) readers[i] = start(read_a_byte, stream);
  finish(start(write_bytes, &ends[1]));
  for (int i = 0; i < kReaders; ++i) finish(readers[i]);
  OK(fclose(stream));
}

static void* spin_until_all_have_started(void* unused) {
  for (++stage; stage < kSpinners;) {
  }
  return unused;
}

static void threads_that_spin_on_a_flag_do_not_stall_the_rest(void) {
  run_many(kSpinners, spin_until_all_have_started, NULL);
  EXPECT(stage, kSpinners);
}

const struct posix_case scale_cases[] = {
    MAIN_CASE(parked_threads_need_no_kernel_threads),
    CASE(threads_blocked_in_stdio_do_not_stall_the_rest),
    CASE(threads_that_spin_on_a_flag_do_not_stall_the_rest),
    END_OF_CASES,
};
