/* A program that is right only if each thread has thread-local variables of its own. */
#include <pthread.h>
#include <stddef.h>

enum { kThreads = 40, kRounds = 10 };

static __thread int rounds = 100;
static _Thread_local const void* owner;
static pthread_barrier_t barrier;

/* Returns null if its variables were disturbed. */
static void* run(void* self) {
  int intact = owner == NULL;
  owner = self;
  for (int i = 0; i < kRounds; ++i) {
    ++rounds;
    pthread_barrier_wait(&barrier);
    intact &= owner == self && rounds == 101 + i;
  }
  return intact ? self : NULL;
}

int main(void) {
  pthread_t threads[kThreads];
  char marks[kThreads];
  if (pthread_barrier_init(&barrier, NULL, kThreads) != 0) return 1;
  for (int i = 0; i < kThreads; ++i) {
    if (pthread_create(&threads[i], NULL, run, &marks[i]) != 0) return 1;
  }
  for (int i = 0; i < kThreads; ++i) {
    void* result = NULL;
    if (pthread_join(threads[i], &result) != 0 || result != &marks[i]) return 1;
  }
  return rounds == 100 && owner == NULL ? 0 : 1;
}
