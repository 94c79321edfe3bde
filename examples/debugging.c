/* A program with one fault for each section of docs/debugging.md.
 *
 *   debugging hang       two transfers take two locks in opposite orders; never ends
 *   debugging crash      recurses off the end of a small stack
 *   debugging slow DIR   fights over a lock; writes DIR/locks.prof and DIR/timeline.json
 *   debugging grow       leaves sessions waiting, and prints the metrics (the default) */

#include <bthread/bthread.h>
#include <bthread/debug.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static void check(int error, const char* what) {
  if (error == 0) return;
  fprintf(stderr, "%s: %s\n", what, strerror(error));
  exit(1);
}

static bthread_t start(const char* name, void* (*fn)(void*), void* arg) {
  bthread_attr_t attr = BTHREAD_ATTR_SMALL;
  bthread_attr_set_name(&attr, name);
  bthread_t tid;
  check(bthread_start_background(&tid, &attr, fn, arg), name);
  return tid;
}

/* ---- It hangs ---- */

struct account {
  bthread_mutex_t lock;
  long balance;
};

static struct account checking = {.balance = 100};
static struct account savings = {.balance = 900};
static bthread_barrier_t first_locks_taken;

static void* transfer(void* arg) {
  struct account* from = arg;
  struct account* to = from == &checking ? &savings : &checking;
  bthread_mutex_lock(&from->lock);
  bthread_barrier_wait(&first_locks_taken);
  bthread_mutex_lock(&to->lock);
  from->balance -= 10;
  to->balance += 10;
  bthread_mutex_unlock(&to->lock);
  bthread_mutex_unlock(&from->lock);
  return NULL;
}

static void* audit(void* arg) {
  struct account* account = arg;
  bthread_mutex_lock(&account->lock);
  printf("%ld\n", account->balance);
  bthread_mutex_unlock(&account->lock);
  return NULL;
}

static void hang(void) {
  bthread_barrier_init(&first_locks_taken, NULL, 3);
  const bthread_t saver = start("save", transfer, &checking);
  start("spend", transfer, &savings);
  bthread_barrier_wait(&first_locks_taken);
  for (int i = 0; i < 3; ++i) start("audit", audit, &checking);
  bthread_join(saver, NULL);
}

/* ---- It crashes ---- */

static int parse_nested(int depth) {
  volatile char token[256];
  token[depth % 256] = '[';
  return depth == 1000000 ? 0 : parse_nested(depth + 1) + token[depth % 256];
}

static void* parse(void* arg) { return parse_nested(0) == 0 ? NULL : arg; }

/* ---- It is slow ---- */

static bthread_mutex_t log_lock;
static bthread_mutex_t cache_lock;

__attribute__((noinline)) static void write_log(void) {
  bthread_mutex_lock(&log_lock);
  bthread_usleep(500); /* Stands for a write to disk. */
  bthread_mutex_unlock(&log_lock);
}

__attribute__((noinline)) static void read_cache(void) {
  bthread_mutex_lock(&cache_lock);
  bthread_usleep(50);
  bthread_mutex_unlock(&cache_lock);
}

static void* serve(void* arg) {
  for (int request = 0; request < 20; ++request) {
    read_cache();
    write_log();
  }
  return arg;
}

static void slow(const char* folder) {
  check(chdir(folder) == 0 ? 0 : errno, folder);
  check(bthread_contention_profile_start("locks.prof"), "locks.prof");
  check(bthread_timeline_start("timeline.json", 0), "timeline.json");
  bthread_t servers[16];
  for (int i = 0; i < 16; ++i) servers[i] = start("serve", serve, NULL);
  for (int i = 0; i < 16; ++i) bthread_join(servers[i], NULL);
  check(bthread_timeline_stop(), "timeline.json");
  check(bthread_contention_profile_stop(), "locks.prof");
}

/* ---- It grows ---- */

static bthread_sem_t opened;
static bthread_sem_t never_posted;

static void* session(void* arg) {
  bthread_sem_post(&opened);
  bthread_sem_wait(&never_posted);
  return arg;
}

static void grow(void) {
  for (int i = 0; i < 500; ++i) start("session", session, NULL);
  for (int i = 0; i < 500; ++i) bthread_sem_wait(&opened);
  check(bthread_write_metrics(STDOUT_FILENO), "standard output");
}

int main(int argc, char** argv) {
  const char* symptom = argc > 1 ? argv[1] : "grow";
  if (strcmp(symptom, "hang") == 0) {
    hang();
  } else if (strcmp(symptom, "crash") == 0) {
    bthread_join(start("parser", parse, argv), NULL);
  } else if (strcmp(symptom, "slow") == 0 && argc == 3) {
    slow(argv[2]);
  } else if (strcmp(symptom, "grow") == 0) {
    grow();
  } else {
    fprintf(stderr, "usage: %s hang | crash | slow DIR | grow\n", argv[0]);
    return 2;
  }
  return 0;
}
