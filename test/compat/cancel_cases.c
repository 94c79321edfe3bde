/* Cancellation. */
#include <fcntl.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#include "blocking_calls.h"

static atomic_int stage;
static atomic_int cleanups;
static char events[64];
static sem_t never;

static void note(void* event) { strncat(events, event, sizeof events - strlen(events) - 1); }
static void count(void* counter) { ++*(atomic_int*)counter; }

/* It passes no cancellation point. */
static void yield_until(int awaited) {
  while (stage < awaited) sched_yield();
}

static void check_cancels_blocked_calls(int type) {
  prepare_blocking_calls();
  for (const struct blocking_call* call = blocking_calls; call->name != NULL; ++call) {
    if (call->manner == kLockWait && type == PTHREAD_CANCEL_DEFERRED) continue;
    /* The others are not safe to cancel at any moment. */
    if (call->manner == kResumed && type == PTHREAD_CANCEL_ASYNCHRONOUS) continue;
    for (int kind = 0; kind < UNWINDABLE_KINDS; ++kind) {
      struct caller caller = {.call = call, .cancel_type = type};
      start_caller(&caller, kind);
      cancel_and_finish(caller.thread);
      EXPECT(caller.cleaned_up, 1);
      EXPECT(caller.returned, 0);
    }
  }
}

static void cancellation_ends_each_blocked_call(void) {
  check_cancels_blocked_calls(PTHREAD_CANCEL_DEFERRED);
}

static void asynchronous_cancellation_ends_waits_for_locks_too(void) {
  check_cancels_blocked_calls(PTHREAD_CANCEL_ASYNCHRONOUS);
}

static pthread_mutex_t contested = PTHREAD_MUTEX_INITIALIZER;
static pthread_rwlock_t contested_rwlock = PTHREAD_RWLOCK_INITIALIZER;

static void* lock_asynchronously(void* rwlock) {
  OK(pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, NULL));
  stage = 1;
  OK(rwlock != NULL ? pthread_rwlock_wrlock(rwlock) : pthread_mutex_lock(&contested));
  return NULL;
}

static void thread_that_is_cancelled_in_a_wait_does_not_get_the_lock(void) {
  for (int i = 0; i < 2 * UNWINDABLE_KINDS; ++i) {
    set_subject("lock and kind", i);
    stage = 0;
    OK(pthread_mutex_lock(&contested));
    OK(pthread_rwlock_wrlock(&contested_rwlock));
    const pthread_t thread =
        start_as(i / 2, lock_asynchronously, i % 2 == 0 ? NULL : &contested_rwlock);
    await_count(&stage, 1);
    await_quiet();
    OK(pthread_cancel(thread));
#ifndef BTHREAD_COMPAT
    await_quiet(); /* glibc's signal may take a moment to arrive. */
#endif
    OK(pthread_mutex_unlock(&contested));
    OK(pthread_rwlock_unlock(&contested_rwlock));
    HOLDS(finish(thread) == PTHREAD_CANCELED);
    OK(pthread_mutex_trylock(&contested));
    OK(pthread_mutex_unlock(&contested));
    OK(pthread_rwlock_tryrdlock(&contested_rwlock));
    OK(pthread_rwlock_unlock(&contested_rwlock));
  }
}

static void* post_for_ever(void* sem) {
  pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  pthread_cond_t cond = PTHREAD_COND_INITIALIZER;
  OK(pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, NULL));
  for (;; stage = 1) {
    OK(sem_post(sem));
    OK(pthread_mutex_lock(&mutex));
    OK(pthread_cond_signal(&cond));
    OK(pthread_mutex_unlock(&mutex));
  }
  return NULL;
}

static void* take_until_told(void* sem) {
  while (stage != 2) OK(sem_wait(sem));
  return NULL;
}

/* POSIX does not promise it, but glibc's semaphore survives. */
static void kernel_thread_may_be_cancelled_while_it_wakes_another(void) {
  SKIP_IF(under_tsan() || under_asan(), "their own code is not safe to cancel");
  for (int round = 0; round < 100; ++round) {
    stage = 0;
    OK(sem_init(&never, 0, 0));
    const pthread_t taker = start(take_until_told, &never);
    const pthread_t poster = start_as(kKernel, post_for_ever, &never);
    await_count(&stage, 1);
    cancel_and_finish(poster);
    stage = 2;
    OK(sem_post(&never));
    finish(taker);
  }
}

static void* cancel_self_and_call(void* caller) {
  OK(pthread_cancel(pthread_self()));
  return run_caller(caller);
}

static void pending_cancellation_acts_at_each_blocking_call(void) {
  prepare_blocking_calls();
  for (const struct blocking_call* call = blocking_calls; call->name != NULL; ++call) {
    for (int kind = 0; kind < UNWINDABLE_KINDS && call->manner != kLockWait; ++kind) {
      struct caller caller = {.call = call};
      set_subject(call->name, kind);
      HOLDS(finish(start_as(kind, cancel_self_and_call, &caller)) == PTHREAD_CANCELED);
      HOLDS(caller.started && caller.cleaned_up && !caller.returned);
    }
  }
}

enum { kPromptCalls = 10 };

static void* cancel_self_and_make_prompt_call(void* which) {
  char byte = 0;
  const struct iovec part = {&byte, 1};
  const int fd = memfd_create("file", 0);
  sem_t open_gate;
  OK(sem_init(&open_gate, 0, 1));
  OK(pthread_cancel(pthread_self()));
  switch (*(int*)which) {
    case 0:
      OK(pread(fd, &byte, 1, 0));
      break;
    case 1:
      OK(preadv(fd, &part, 1, 0));
      break;
    case 2:
      EXPECT(pwrite(fd, &byte, 1, 0), 1);
      break;
    case 3:
      EXPECT(pwritev(fd, &part, 1, 0), 1);
      break;
    case 4:
      fsync(fd);
      break;
    case 5:
      fdatasync(fd);
      break;
    case 6:
      close(fd);
      break;
    case 7:
      sem_wait(&open_gate);
      break;
    case 8:
      open("/dev/null", O_RDONLY);
      break;
    default:
      pthread_testcancel();
  }
  return NULL;
}

static void pending_cancellation_acts_at_calls_that_would_not_block(void) {
  for (int which = 0; which < kPromptCalls; ++which) {
    set_subject("call", which);
    HOLDS(finish(start(cancel_self_and_make_prompt_call, &which)) == PTHREAD_CANCELED);
  }
}

static void* read_line(void* stream) {
  char line[8];
  pthread_cleanup_push(count, &cleanups);
  ++stage;
  HOLDS(fgets(line, sizeof line, stream) == NULL);
  pthread_cleanup_pop(0);
  return NULL;
}

static void* open_fifo(void* path) {
  pthread_cleanup_push(count, &cleanups);
  ++stage;
  open(path, O_RDONLY);
  pthread_cleanup_pop(0);
  return NULL;
}

static void check_cancels(int kind, void* (*run)(void*), void* arg) {
  stage = cleanups = 0;
  const pthread_t thread = start_as(kind, run, arg);
  await_count(&stage, 1);
  await_quiet();
  cancel_and_finish(thread);
  EXPECT(cleanups, 1);
}

static void cancellation_reaches_into_libc(void) {
  char folder[] = "/tmp/bthread-fifo-XXXXXX";
  char path[64];
  int ends[2];
  char line[8];
  HOLDS(mkdtemp(folder) != NULL);
  snprintf(path, sizeof path, "%s/fifo", folder);
  OK(mkfifo(path, 0600));
  OK(pipe(ends));
  FILE* stream = fdopen(ends[0], "r");
  for (int kind = 0; kind < kThreadKinds; ++kind) {
    check_cancels(kind, read_line, stream);
    check_cancels(kind, open_fifo, path);
  }
  OK(unlink(path));
  OK(rmdir(folder));
  /* The stream has been unlocked. */
  EXPECT(write(ends[1], "a\n", 2), 2);
  HOLDS(fgets(line, sizeof line, stream) == line);
}

static void* compute_and_test(void* unused) {
  pthread_cleanup_push(count, &cleanups);
  for (stage = 1;;) pthread_testcancel();
  pthread_cleanup_pop(0);
  return unused;
}

static void computing_thread_is_cancelled_at_its_test(void) {
  for (int kind = 0; kind < kThreadKinds; ++kind) {
    stage = 0;
    const pthread_t thread = start_as(kind, compute_and_test, NULL);
    await_count(&stage, 1);
    cancel_and_finish(thread);
    EXPECT(cleanups, kind + 1);
  }
}

static void unstarted_threads_run_up_to_a_cancellation_point(void) {
  OK(sem_init(&never, 0, 0));
  for (int i = 0; i < 60; ++i) {
    stage = 0;
    cancel_and_finish(start_as(i % kThreadKinds, compute_and_test, NULL));
    EXPECT(stage, 1);
  }
}

static void* return_at_once(void* result) {
  stage = 1;
  return result;
}

static void thread_that_passes_no_cancellation_point_keeps_its_result(void) {
  for (int i = 0; i < 60; ++i) {
    stage = 0;
    const pthread_t thread = start_as(i % kThreadKinds, return_at_once, &stage);
    if (i % 2 == 0) await_count(&stage, 1);
    OK(pthread_cancel(thread));
    HOLDS(finish(thread) == &stage);
  }
}

static void* check_modes(void* unused) {
  int before = -1;
  EXPECT(pthread_setcancelstate(99, &before), EINVAL);
  EXPECT(pthread_setcanceltype(99, &before), EINVAL);
  OK(pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &before));
  EXPECT(before, PTHREAD_CANCEL_ENABLE);
  OK(pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, &before));
  EXPECT(before, PTHREAD_CANCEL_DEFERRED);
  usleep(100);
  pthread_cleanup_push_defer_np(count, &cleanups);
  OK(pthread_setcanceltype(PTHREAD_CANCEL_DEFERRED, &before));
  EXPECT(before, PTHREAD_CANCEL_DEFERRED);
  pthread_cleanup_pop_restore_np(0);
  OK(pthread_setcanceltype(PTHREAD_CANCEL_DEFERRED, &before));
  EXPECT(before, PTHREAD_CANCEL_ASYNCHRONOUS);
  OK(pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &before));
  EXPECT(before, PTHREAD_CANCEL_DISABLE);
  return unused;
}

static void cancel_modes_are_kept_and_not_inherited(void) {
  check_modes(NULL);
  for (int kind = 0; kind < kThreadKinds; ++kind) finish(start_as(kind, check_modes, NULL));
}

static void* put_off_cancellation(void* type) {
  OK(pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, NULL));
  OK(pthread_setcanceltype(*(int*)type, NULL));
  stage = 1;
  OK(sem_wait(&never));
  pthread_testcancel();
  OK(usleep(100));
  OK(close(open("/dev/null", O_RDONLY)));
  stage = 2;
  OK(pthread_setcancelstate(PTHREAD_CANCEL_ENABLE, NULL));
  stage = 3;
  open("/dev/null", O_RDONLY);
  stage = 4;
  return NULL;
}

static void disabled_cancellation_stays_pending(void) {
  OK(sem_init(&never, 0, 0));
  for (int i = 0; i < 2 * kThreadKinds; ++i) {
    int type = i % 2 == 0 ? PTHREAD_CANCEL_DEFERRED : PTHREAD_CANCEL_ASYNCHRONOUS;
    set_subject("type and kind", i);
    stage = 0;
    const pthread_t thread = start_as(i / 2, put_off_cancellation, &type);
    await_count(&stage, 1);
    OK(pthread_cancel(thread));
    OK(sem_post(&never));
    /* glibc 2.36 gives no result to a thread that is cancelled as it enables that. */
    HOLDS(finish(thread) == PTHREAD_CANCELED || type == PTHREAD_CANCEL_ASYNCHRONOUS);
    EXPECT(stage, type == PTHREAD_CANCEL_DEFERRED ? 3 : 2);
  }
}

static void* lock_and_test(void* mutex) {
  stage = 1;
  OK(pthread_mutex_lock(mutex));
  OK(pthread_mutex_unlock(mutex));
  stage = 2;
  pthread_testcancel();
  return NULL;
}

static void locking_is_no_cancellation_point(void) {
  static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  for (int kind = 0; kind < kThreadKinds; ++kind) {
    stage = 0;
    OK(pthread_mutex_lock(&mutex));
    const pthread_t thread = start_as(kind, lock_and_test, &mutex);
    await_count(&stage, 1);
    await_quiet();
    OK(pthread_cancel(thread));
    await_quiet();
    OK(pthread_mutex_unlock(&mutex));
    HOLDS(finish(thread) == PTHREAD_CANCELED);
    EXPECT(stage, 2);
  }
}

static void wait_and_note(void* event) {
  static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  static pthread_cond_t cond = PTHREAD_COND_INITIALIZER;
  const struct timespec soon = millis_from_now(CLOCK_REALTIME, 1);
  OK(usleep(100));
  pthread_testcancel();
  OK(pthread_mutex_lock(&mutex));
  while (pthread_cond_timedwait(&cond, &mutex, &soon) == 0) {
  }
  OK(pthread_mutex_unlock(&mutex));
  note(event);
}

static void* push_handlers_and_wait(void* key) {
  OK(pthread_setspecific(*(pthread_key_t*)key, "key"));
  pthread_cleanup_push(wait_and_note, "outer ");
  pthread_cleanup_push(wait_and_note, "inner ");
  stage = 1;
  sem_wait(&never);
  pthread_cleanup_pop(0);
  pthread_cleanup_pop(0);
  return NULL;
}

static void handlers_then_destructors_run_and_may_wait(void) {
  pthread_key_t key;
  OK(sem_init(&never, 0, 0));
  OK(pthread_key_create(&key, wait_and_note));
  for (int kind = 0; kind < UNWINDABLE_KINDS; ++kind) {
    set_subject("kind", kind);
    events[0] = '\0';
    stage = 0;
    const pthread_t thread = start_as(kind, push_handlers_and_wait, &key);
    await_count(&stage, 1);
    OK(pthread_cancel(thread));
    cancel_and_finish(thread);
    OK(strcmp(events, "inner outer key"));
  }
}

static void block_the_first_time(void) {
  if (++stage == 1) pause();
}

static void* call_once(void* once) {
  OK(pthread_once(once, block_the_first_time));
  return NULL;
}

static void cancelled_once_routine_passes_to_a_waiter(void) {
  /* AddressSanitizer trips over the frames that glibc has unwound, once a destructor runs. */
  const int kinds = under_asan() ? 1 : UNWINDABLE_KINDS;
  for (int kind = 0; kind < kinds; ++kind) {
    pthread_once_t once = PTHREAD_ONCE_INIT;
    stage = 0;
    const pthread_t first = start_as(kind, call_once, &once);
    await_count(&stage, 1);
    const pthread_t second = start(call_once, &once);
    await_quiet();
    cancel_and_finish(first);
    finish(second);
    call_once(&once);
    EXPECT(stage, 2);
  }
}

static void* take_one_unit(void* sem) {
  OK(sem_wait(sem));
  return NULL;
}

static void cancelled_waiter_takes_no_unit(void) {
  for (int i = 0; i < 100; ++i) {
    sem_t sem;
    OK(sem_init(&sem, 0, 0));
    const pthread_t waiter = start(take_one_unit, &sem);
    if (i % 2 == 0) await_quiet();
    OK(pthread_cancel(waiter));
    OK(sem_post(&sem));
    if (finish(waiter) == PTHREAD_CANCELED) OK(sem_trywait(&sem));
    EXPECT(ERRNO_OF(sem_trywait(&sem)), EAGAIN);
  }
}

static void* become_asynchronous(void* unused) {
  stage = 1;
  yield_until(2);
  OK(pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, NULL));
  stage = 3;
  return unused;
}

static void turning_asynchronous_acts_on_a_pending_cancellation(void) {
  for (int kind = 0; kind < kThreadKinds; ++kind) {
    stage = 0;
    const pthread_t thread = start_as(kind, become_asynchronous, NULL);
    await_count(&stage, 1);
    OK(pthread_cancel(thread));
    stage = 2;
    HOLDS(finish(thread) == PTHREAD_CANCELED);
    EXPECT(stage, 2);
  }
}

static pthread_t main_id;
static const struct blocking_call* mains_call;

static void* cancel_main(void* caller) {
  await_count(&((struct caller*)caller)->started, 1);
  await_quiet();
  cancel_and_finish(main_id);
  printf("cleaned up %d", ((struct caller*)caller)->cleaned_up);
  return NULL;
}

static void main_that_is_cancelled(void) {
  static struct caller caller;
  prepare_blocking_calls();
  caller.call = mains_call;
  main_id = pthread_self();
  OK(pthread_detach(start(cancel_main, &caller)));
  run_caller(&caller);
}

static void main_thread_can_be_cancelled(void) {
  SKIP_IF(under_tsan(), "see UNWINDABLE_KINDS");
  if (!in_main_thread()) return;
  for (mains_call = blocking_calls; mains_call->name != NULL; ++mains_call) {
    if (mains_call->manner != kResumed && strcmp(mains_call->name, "read") != 0) continue;
    set_subject(mains_call->name, 0);
    expect_program_output(main_that_is_cancelled, "cleaned up 1");
  }
}

const struct posix_case cancel_cases[] = {
    CASE(cancellation_ends_each_blocked_call),
    CASE(asynchronous_cancellation_ends_waits_for_locks_too),
    CASE(thread_that_is_cancelled_in_a_wait_does_not_get_the_lock),
    CASE(kernel_thread_may_be_cancelled_while_it_wakes_another),
    CASE(pending_cancellation_acts_at_each_blocking_call),
    CASE(pending_cancellation_acts_at_calls_that_would_not_block),
    CASE(cancellation_reaches_into_libc),
    CASE(computing_thread_is_cancelled_at_its_test),
    CASE(unstarted_threads_run_up_to_a_cancellation_point),
    CASE(thread_that_passes_no_cancellation_point_keeps_its_result),
    CASE(cancel_modes_are_kept_and_not_inherited),
    CASE(disabled_cancellation_stays_pending),
    CASE(locking_is_no_cancellation_point),
    CASE(handlers_then_destructors_run_and_may_wait),
    CASE(cancelled_once_routine_passes_to_a_waiter),
    CASE(cancelled_waiter_takes_no_unit),
    CASE(turning_asynchronous_acts_on_a_pending_cancellation),
    CASE(main_thread_can_be_cancelled),
    END_OF_CASES,
};
