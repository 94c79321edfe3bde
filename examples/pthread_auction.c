/* An auction with one thread for each bidder, written for pthreads alone.
 *
 *   cc pthread_auction.c -pthread                                    kernel threads
 *   cc -I PREFIX/include/bthread/compat pthread_auction.c -lbthread  bthreads
 *   ./a.out [bidders]
 *
 * Every bidder is alive from the first lot to the last. For each lot they meet at a barrier, look
 * it up in the catalogue, think, and put a sealed bid in a bounded box that a clerk empties. The
 * output depends only on the number of bidders. */
#define _POSIX_C_SOURCE 200809L

#include <pthread.h>
#include <semaphore.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { kLots = 3, kBoxSize = 64 };

struct bid {
  long bidder;
  long amount;
};

struct bidder {
  pthread_t thread;
  long number;
  long total_bid;
};

static long bidder_count = 200;
static pthread_barrier_t lot_opens;

static struct {
  pthread_rwlock_t lock;
  long reserve[kLots];
} catalogue = {PTHREAD_RWLOCK_INITIALIZER, {0}};

static struct {
  sem_t free_slots;
  pthread_mutex_t mutex; /* Guards the rest. */
  pthread_cond_t has_bid;
  struct bid bids[kBoxSize];
  int count;
} box = {.mutex = PTHREAD_MUTEX_INITIALIZER, .has_bid = PTHREAD_COND_INITIALIZER};

static pthread_once_t dice_key_once = PTHREAD_ONCE_INIT;
static pthread_key_t dice_key;

static void check(int error, const char* what) {
  if (error == 0) return;
  fprintf(stderr, "%s: %s\n", what, strerror(error));
  exit(1);
}

static void* allocate(size_t count, size_t size) {
  void* memory = calloc(count, size);
  if (memory == NULL) abort();
  return memory;
}

static void create_dice_key(void) { check(pthread_key_create(&dice_key, free), "key"); }

/* The next number below `sides` from the calling thread's own generator. */
static long roll(const struct bidder* self, long sides) {
  pthread_once(&dice_key_once, create_dice_key);
  uint64_t* state = pthread_getspecific(dice_key);
  if (state == NULL) {
    state = allocate(1, sizeof *state);
    *state = (uint64_t)self->number;
    check(pthread_setspecific(dice_key, state), "setspecific");
  }
  *state = *state * 6364136223846793005U + 1442695040888963407U;
  return (long)(*state >> 33) % sides;
}

static void submit(struct bid bid) {
  while (sem_wait(&box.free_slots) != 0) {
  }
  pthread_mutex_lock(&box.mutex);
  box.bids[box.count++] = bid;
  pthread_cond_signal(&box.has_bid);
  pthread_mutex_unlock(&box.mutex);
}

static struct bid collect(void) {
  pthread_mutex_lock(&box.mutex);
  while (box.count == 0) pthread_cond_wait(&box.has_bid, &box.mutex);
  const struct bid bid = box.bids[--box.count];
  pthread_mutex_unlock(&box.mutex);
  sem_post(&box.free_slots);
  return bid;
}

static void* run_bidder(void* arg) {
  struct bidder* self = arg;
  for (int lot = 0; lot < kLots; ++lot) {
    pthread_barrier_wait(&lot_opens);
    pthread_rwlock_rdlock(&catalogue.lock);
    const long reserve = catalogue.reserve[lot];
    pthread_rwlock_unlock(&catalogue.lock);

    const struct timespec thought = {0, roll(self, 1000000)};
    nanosleep(&thought, NULL);
    const struct bid bid = {self->number, reserve + roll(self, 100000)};
    self->total_bid += bid.amount;
    submit(bid);
  }
  return &self->total_bid;
}

/* Each lot's reserve is half of what the one before fetched. */
static void* run_clerk(void* unused) {
  struct bid best = {0, 0};
  for (int lot = 0; lot < kLots; ++lot) {
    pthread_rwlock_wrlock(&catalogue.lock);
    catalogue.reserve[lot] = best.amount / 2;
    pthread_rwlock_unlock(&catalogue.lock);
    pthread_barrier_wait(&lot_opens);

    best = collect();
    for (long i = 1; i < bidder_count; ++i) {
      const struct bid bid = collect();
      if (bid.amount > best.amount || (bid.amount == best.amount && bid.bidder < best.bidder)) {
        best = bid;
      }
    }
    printf("lot %d goes to bidder %ld for %ld\n", lot + 1, best.bidder, best.amount);
  }
  return unused;
}

int main(int argc, char** argv) {
  if (argc > 1) bidder_count = strtol(argv[1], NULL, 10);
  if (bidder_count < 1 || bidder_count > 10000000) {
    fprintf(stderr, "usage: %s [bidders, from 1 to 10000000]\n", argv[0]);
    return 2;
  }
  check(pthread_barrier_init(&lot_opens, NULL, (unsigned)bidder_count + 1), "barrier");
  sem_init(&box.free_slots, 0, kBoxSize);

  pthread_t clerk;
  check(pthread_create(&clerk, NULL, run_clerk, NULL), "pthread_create");
  struct bidder* bidders = allocate((size_t)bidder_count, sizeof *bidders);
  for (long i = 0; i < bidder_count; ++i) {
    bidders[i].number = i + 1;
    check(pthread_create(&bidders[i].thread, NULL, run_bidder, &bidders[i]), "pthread_create");
  }

  long total = 0;
  for (long i = 0; i < bidder_count; ++i) {
    void* result = NULL;
    check(pthread_join(bidders[i].thread, &result), "pthread_join");
    total += *(long*)result;
  }
  check(pthread_join(clerk, NULL), "pthread_join");
  printf("%ld bidders bid %ld in all\n", bidder_count, total);
  free(bidders);
  return 0;
}
