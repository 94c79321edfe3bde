/* A pthread program that succeeds only if its thread is a bthread. */

#include <pthread.h>
#include <stdint.h>

extern uint64_t bthread_self(void);

static void* self(void* id) {
  *(uint64_t*)id = bthread_self();
  return NULL;
}

int main(void) {
  pthread_t thread;
  uint64_t id = 0;
  return pthread_create(&thread, NULL, self, &id) != 0 || pthread_join(thread, NULL) != 0 ||
         id == 0;
}
