/* A first program: both kinds of start, a mutex, a condition variable and join. */

#include <bthread/bthread.h>
#include <stdio.h>

enum { kCount = 100 };

static bthread_mutex_t mutex = BTHREAD_MUTEX_INITIALIZER;
static bthread_cond_t changed = BTHREAD_COND_INITIALIZER;
static intptr_t turn;

static void* take_turn(void* mine) {
  bthread_mutex_lock(&mutex);
  while (turn != (intptr_t)mine) bthread_cond_wait(&changed, &mutex);
  ++turn;
  bthread_cond_broadcast(&changed);
  bthread_mutex_unlock(&mutex);
  return NULL;
}

int main(void) {
  bthread_t ids[kCount];
  turn = 0;
  for (intptr_t i = kCount - 1; i >= 0; --i) {
    const int error = i % 2 == 0 ? bthread_start_urgent(&ids[i], NULL, take_turn, (void*)i)
                                 : bthread_start_background(&ids[i], NULL, take_turn, (void*)i);
    if (error != 0) return 1;
  }
  for (int i = 0; i < kCount; ++i) {
    if (bthread_join(ids[i], NULL) != 0) return 1;
  }
  printf("counted to %d\n", (int)turn);
  return 0;
}
