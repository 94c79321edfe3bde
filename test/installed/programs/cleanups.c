/* Unwinding in a program that the C compiler links, so that only our link line names libgcc. */

#include <bthread/bthread.h>

#include "support/check.h"

static int cleaned;

static void clean(const int* amount) { cleaned += *amount; }

static void* leave(void* result) {
  const int amount __attribute__((cleanup(clean), unused)) = 1;
  bthread_exit(result);
}

int main(void) {
  bthread_t id;
  pthread_t thread;
  REQUIRE(bthread_start_background(&id, NULL, leave, NULL) == 0 && bthread_join(id, NULL) == 0);
  REQUIRE(pthread_create(&thread, NULL, leave, NULL) == 0 && pthread_join(thread, NULL) == 0);
  REQUIRE(cleaned == 2);
  return 0;
}
