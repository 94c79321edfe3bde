/* The program that tools_test.py points gdb, pprof and perf at. */

#include <bthread/bthread.h>
#include <bthread/debug.h>
#include <bthread/scope.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define NOINLINE __attribute__((noinline))

enum { kWaiters = 3 };

static bthread_mutex_t gate;
static bthread_sem_t spinning;
static int released;
bthread_t waiters[kWaiters];
bthread_t spinner;
bthread_scope_t scope;

static bthread_t start(const char* name, void* (*fn)(void*), void* arg) {
  bthread_attr_t attr = BTHREAD_ATTR_SMALL;
  bthread_attr_set_name(&attr, name);
  bthread_t tid;
  const int error = scope != INVALID_BTHREAD_SCOPE
                        ? bthread_scope_start(scope, &tid, &attr, fn, arg)
                        : bthread_start_background(&tid, &attr, fn, arg);
  if (error != 0) abort();
  return tid;
}

/* ---- Bthreads in several states, for gdb ---- */

NOINLINE static long wait_at_gate(long ticket) {
  volatile long on_stack = ticket + 1;
  bthread_mutex_lock(&gate);
  bthread_mutex_unlock(&gate);
  return on_stack + ticket; /* So `ticket` is in a callee-saved register during the wait. */
}

static void* waiter(void* arg) {
  if (wait_at_gate((long)arg) != 2 * (long)arg + 1) abort();
  return NULL;
}

static void* joiner(void* arg) {
  bthread_join(waiters[0], NULL);
  return arg;
}

static void* spin(void* arg) {
  bthread_sem_post(&spinning);
  while (!__atomic_load_n(&released, __ATOMIC_RELAXED)) usleep(1000);
  return arg;
}

NOINLINE void all_parked(void) { __asm__ volatile(""); }

static void wait_for_state(bthread_t tid, const char* state) {
  for (char line[256] = ""; strstr(line, state) == NULL; usleep(1000)) {
    FILE* file = tmpfile();
    if (file == NULL || bthread_dump_one(fileno(file), tid) != 0) abort();
    rewind(file);
    if (fgets(line, sizeof line, file) == NULL) abort();
    fclose(file);
  }
}

static void park(int then_abort, int print_metrics) {
  bthread_mutex_lock(&gate);
  for (long i = 0; i < kWaiters; ++i) waiters[i] = start("waiter", waiter, (void*)(4200 + i));
  const bthread_t odd = start("a\"\\\n\033\377z", joiner, NULL);
  if (bthread_scope_create(&scope, NULL) != 0) abort();
  spinner = start("spinner", spin, NULL);
  bthread_sem_wait(&spinning);
  for (int i = 0; i < kWaiters; ++i) wait_for_state(waiters[i], "waiting for mutex");
  wait_for_state(odd, "waiting for join");
  if (print_metrics && bthread_write_metrics(STDOUT_FILENO) != 0) abort();
  if (print_metrics) _exit(0);
  all_parked();
  if (then_abort) abort();

  __atomic_store_n(&released, 1, __ATOMIC_RELAXED);
  bthread_mutex_unlock(&gate);
  for (int i = 0; i < kWaiters; ++i) bthread_join(waiters[i], NULL);
  bthread_join(odd, NULL);
  puts("all ended");
}

/* ---- One hot lock among cool ones, for pprof and the timeline ---- */

static bthread_mutex_t mutex;
static bthread_rwlock_t rwlock;
static bthread_sem_t semaphore;
static const char* hot;

static void hold(const char* kind) { bthread_usleep(strcmp(kind, hot) == 0 ? 3000 : 20); }

NOINLINE static void use_mutex(void) {
  bthread_mutex_lock(&mutex);
  hold("mutex");
  bthread_mutex_unlock(&mutex);
}

NOINLINE static void use_rwlock(void) {
  bthread_rwlock_wrlock(&rwlock);
  hold("rwlock");
  bthread_rwlock_unlock(&rwlock);
}

NOINLINE static void use_semaphore(void) {
  bthread_sem_wait(&semaphore);
  hold("semaphore");
  bthread_sem_post(&semaphore);
}

static void* contend(void* arg) {
  for (int i = 0; i < 10; ++i) {
    use_mutex();
    use_rwlock();
    use_semaphore();
  }
  return arg;
}

static void record(void) {
  bthread_t tids[8];
  bthread_sem_init(&semaphore, 1);
  if (bthread_contention_profile_start("locks.prof") != 0) abort();
  if (bthread_timeline_start("timeline.json", 0) != 0) abort();
  for (int i = 0; i < 8; ++i) tids[i] = start("a\"\\\n\033\377\303\251", contend, NULL);
  for (int i = 0; i < 8; ++i) bthread_join(tids[i], NULL);
  if (bthread_timeline_stop() != 0 || bthread_contention_profile_stop() != 0) abort();
}

/* ---- Work on a bthread's stack, for perf ---- */

static void* burn(void* arg) {
  for (volatile long i = 0; i < 100000000; ++i) {
  }
  return arg;
}

int main(int argc, char** argv) {
  alarm(100);
  if (argc == 2 && strcmp(argv[1], "burn") == 0) {
    bthread_join(start("burn", burn, NULL), NULL);
  } else if (argc == 3 && strcmp(argv[1], "record") == 0) {
    hot = argv[2];
    record();
  } else {
    park(argc == 2 && strcmp(argv[1], "abort") == 0, argc == 2 && strcmp(argv[1], "metrics") == 0);
  }
  return 0;
}
