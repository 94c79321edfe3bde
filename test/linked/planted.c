/* Faults in bthreads that a sanitizer must report: `planted overflow` or `planted race`. */

#include <bthread/bthread.h>
#include <string.h>

#include "support/check.h"

static void* overflow_after_parking(void* arg) {
  char buffer[32] = {0};
  volatile char* volatile bytes = buffer;
  bthread_usleep(1000);
  bytes[sizeof buffer] = 1;
  return arg;
}

static volatile int contested;

/* Relaxed steps put the two writes in a known order, on two workers, without synchronising them. */
static int step;
static void go_to(int next) { __atomic_store_n(&step, next, __ATOMIC_RELAXED); }
static void spin_until(int wanted) {
  while (__atomic_load_n(&step, __ATOMIC_RELAXED) != wanted) sched_yield();
}

static void* write_first(void* arg) {
  spin_until(1);
  contested = 1;
  go_to(2);
  spin_until(3);
  return arg;
}

static void* write_second(void* arg) {
  go_to(1);
  spin_until(2);
  contested = 2;
  go_to(3);
  return arg;
}

static bthread_t start(void* (*fn)(void*)) {
  bthread_t id = 0;
  REQUIRE(bthread_start_background(&id, NULL, fn, NULL) == 0);
  return id;
}

int main(int argc, char** argv) {
  REQUIRE(argc == 2);
  if (strcmp(argv[1], "overflow") == 0) return bthread_join(start(overflow_after_parking), NULL);
  const bthread_t first = start(write_first);
  bthread_join(start(write_second), NULL);
  return bthread_join(first, NULL);
}
