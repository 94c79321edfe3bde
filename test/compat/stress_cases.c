/* Signals, cancellations, masks, affinities and I/O, mixed at random. */
#include <poll.h>
#include <sched.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "posix_cases.h"

enum { kActors = 24, kBlows = 1500 };

static struct actor {
  pthread_t thread;
  unsigned seed;
  int ends[2];
  atomic_int cleanups;
  int lives;
  int blocks; /* SIGUSR1. */
} actors[kActors];

static pthread_mutex_t mutex = PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP;
static pthread_cond_t cond = PTHREAD_COND_INITIALIZER;
static sem_t sem;
static cpu_set_t cpus;
static atomic_int queued_handled;

static void count(void* counter) { ++*(atomic_int*)counter; }
static void unlock(void* lock) { OK(pthread_mutex_unlock(lock)); }

static void post(int number) {
  OK(sem_post(&sem));
  note_signal(number);
}

static void count_queued(int number) { queued_handled += number == SIGRTMIN; }

static void wait_for_a_broadcast(void) {
  OK(pthread_mutex_lock(&mutex));
  pthread_cleanup_push(unlock, &mutex);
  OK(pthread_cond_wait(&cond, &mutex));
  pthread_cleanup_pop(1);
}

/* Returns the result of a call that may be interrupted. */
static long act(struct actor* self) {
  char byte;
  switch (rand_r(&self->seed) % 8) {
    case 0:
      return read(self->ends[0], &byte, 1);
    case 1:
      return poll(&(struct pollfd){self->ends[0], POLLIN, 0}, 1, 1);
    case 2:
      return sem_wait(&sem);
    case 3:
      return usleep(20);
    case 4:
      return sched_yield();
    case 5:
      wait_for_a_broadcast();
      return 0;
    case 6:
      OK(pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, NULL));
      usleep(1);
      return pthread_setcancelstate(PTHREAD_CANCEL_ENABLE, NULL);
    default:
      self->blocks = !self->blocks;
      change_mask(self->blocks ? SIG_BLOCK : SIG_UNBLOCK, SIGUSR1);
      return 0;
  }
}

static void* run_actor(void* arg) {
  struct actor* self = arg;
  self->blocks = 0;
  pthread_cleanup_push(count, &self->cleanups);
  for (;;) {
    HOLDS(act(self) >= 0 || errno == EINTR);
    EXPECT(is_blocked(SIGUSR1), self->blocks);
  }
  pthread_cleanup_pop(0);
  return NULL;
}

static void end_actor(struct actor* actor) {
  cancel_and_finish(actor->thread);
  EXPECT(actor->cleanups, ++actor->lives);
}

static void strike(struct actor* actor, int blow) {
  const int before = queued_handled;
  switch (blow) {
    case 0:
      end_actor(actor);
      actor->thread = start_as(actor->lives % 8 == 7 && UNWINDABLE_KINDS > 1 ? kKernel : kLight,
                               run_actor, actor);
      break;
    case 1:
      if (actor->lives % 2 == 1 && UNWINDABLE_KINDS > 1)
        OK(pthread_setaffinity_np(actor->thread, sizeof cpus, &cpus));
      break;
    case 2:
      OK(pthread_sigqueue(actor->thread, SIGRTMIN, (union sigval){0}));
      await_count(&queued_handled, before + 1);
      break;
    case 3:
      OK(kill(getpid(), SIGUSR1));
      break;
    case 4:
    case 5:
      OK(pthread_kill(actor->thread, SIGUSR1));
      break;
    case 6:
      OK(pthread_cond_broadcast(&cond));
      break;
    default:
      EXPECT(write(actor->ends[1], "x", 1), 1);
  }
}

static void threads_survive_random_blows(void) {
  unsigned seed = (unsigned)getpid();
  set_subject("seed", (int)seed);
  OK(sched_getaffinity(0, sizeof cpus, &cpus));
  OK(sem_init(&sem, 0, 0));
  handle(SIGUSR1, post, SA_RESTART);
  handle(SIGRTMIN, count_queued, 0);
  for (int i = 0; i < kActors; ++i) {
    actors[i].seed = (unsigned)rand_r(&seed);
    OK(socketpair(AF_UNIX, SOCK_STREAM, 0, actors[i].ends));
    actors[i].thread = start(run_actor, &actors[i]);
  }
  for (int i = 0; i < kBlows; ++i) {
    struct actor* actor = &actors[rand_r(&seed) % kActors];
    strike(actor, rand_r(&seed) % 9);
  }
  for (int i = 0; i < kActors; ++i) end_actor(&actors[i]);
  HOLDS(signals_handled > 0);
}

const struct posix_case stress_cases[] = {
    CASE(threads_survive_random_blows),
    END_OF_CASES,
};
