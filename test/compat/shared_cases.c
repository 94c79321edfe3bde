/* Objects that are shared between processes, robust or prioritised, and named semaphores. */
#include <fcntl.h>
#include <sched.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "posix_cases.h"

enum { kRounds = 20 };
enum { kPlain, kShared, kRobust, kInheriting, kMutexKinds };

static struct {
  pthread_mutex_t mutex;
  pthread_cond_t cond;
  pthread_rwlock_t rwlock;
  pthread_barrier_t barrier;
  pthread_spinlock_t spin;
  sem_t sem;
  int counts[4];
  int turn;
} * page;

static atomic_int stage;

static void set_up(int mutex_kind, int cond_sharing) {
  pthread_mutexattr_t mutex;
  pthread_condattr_t cond;
  page = mmap(NULL, sizeof *page, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  OK(pthread_mutexattr_init(&mutex));
  OK(pthread_mutexattr_settype(&mutex, PTHREAD_MUTEX_ERRORCHECK));
  if (mutex_kind == kShared) OK(pthread_mutexattr_setpshared(&mutex, PTHREAD_PROCESS_SHARED));
  if (mutex_kind == kRobust) OK(pthread_mutexattr_setrobust(&mutex, PTHREAD_MUTEX_ROBUST));
  if (mutex_kind == kInheriting) OK(pthread_mutexattr_setprotocol(&mutex, PTHREAD_PRIO_INHERIT));
  OK(pthread_mutex_init(&page->mutex, &mutex));
  OK(pthread_condattr_init(&cond));
  OK(pthread_condattr_setpshared(&cond, cond_sharing));
  OK(pthread_cond_init(&page->cond, &cond));
}

static void* take_turns(void* second) {
  OK(pthread_mutex_lock(&page->mutex));
  for (int i = 0; i < kRounds; ++i) {
    while (page->turn % 2 != (second != NULL)) OK(pthread_cond_wait(&page->cond, &page->mutex));
    ++page->turn;
    OK(i % 2 == 0 ? pthread_cond_signal(&page->cond) : pthread_cond_broadcast(&page->cond));
  }
  OK(pthread_mutex_unlock(&page->mutex));
  return NULL;
}

static void count_slowly(int* count) {
  const int seen = *count;
  sched_yield();
  *count = seen + 1;
}

static void* use_every_object(void* second) {
  take_turns(second);
  for (int i = 0; i < kRounds; ++i) {
    OK(pthread_rwlock_wrlock(&page->rwlock));
    count_slowly(&page->counts[0]);
    EXPECT(pthread_rwlock_rdlock(&page->rwlock), EDEADLK);
    OK(pthread_rwlock_unlock(&page->rwlock));
    OK(pthread_spin_lock(&page->spin));
    ++page->counts[1];
    OK(pthread_spin_unlock(&page->spin));
    OK(sem_wait(&page->sem));
    count_slowly(&page->counts[2]);
    OK(sem_post(&page->sem));
    if (pthread_barrier_wait(&page->barrier) != 0) page->counts[3] += 2;
  }
  return NULL;
}

static void objects_are_shared_with_a_child(void) {
  pthread_rwlockattr_t rwlock;
  pthread_barrierattr_t barrier;
  set_up(kShared, PTHREAD_PROCESS_SHARED);
  OK(pthread_rwlockattr_init(&rwlock));
  OK(pthread_rwlockattr_setpshared(&rwlock, PTHREAD_PROCESS_SHARED));
  OK(pthread_rwlock_init(&page->rwlock, &rwlock));
  OK(pthread_barrierattr_init(&barrier));
  OK(pthread_barrierattr_setpshared(&barrier, PTHREAD_PROCESS_SHARED));
  OK(pthread_barrier_init(&page->barrier, &barrier, 2));
  OK(pthread_spin_init(&page->spin, PTHREAD_PROCESS_SHARED));
  OK(sem_init(&page->sem, 1, 1));
  const pid_t child = fork_with_timeout();
  if (child == 0) _exit(use_every_object(page) != NULL);
  finish(start(use_every_object, NULL));
  OK(status_of(child));
  for (int i = 0; i < 4; ++i) EXPECT(page->counts[i], 2 * kRounds);
  OK(pthread_barrier_destroy(&page->barrier));
  OK(pthread_rwlock_destroy(&page->rwlock));
}

static void unlock(void* mutex) { OK(pthread_mutex_unlock(mutex)); }

static void* wait_until_cancelled(void* unused) {
  OK(pthread_mutex_lock(&page->mutex));
  pthread_cleanup_push(unlock, &page->mutex);
  for (stage = 1;;) OK(pthread_cond_wait(&page->cond, &page->mutex));
  pthread_cleanup_pop(0);
  return unused;
}

static void* time_out(void* unused) {
  const struct timespec soon = millis_from_now(CLOCK_REALTIME, 1);
  /* ThreadSanitizer reports the misuse. */
  if (!under_tsan()) EXPECT(pthread_cond_timedwait(&page->cond, &page->mutex, &soon), EPERM);
  OK(pthread_mutex_timedlock(&page->mutex, &soon));
  EXPECT(pthread_mutex_lock(&page->mutex), EDEADLK);
  int error = 0;
  while (error == 0) error = pthread_cond_timedwait(&page->cond, &page->mutex, &soon);
  EXPECT(error, ETIMEDOUT);
  OK(pthread_mutex_unlock(&page->mutex));
  return unused;
}

static void each_kind_of_condition_works_with_each_kind_of_mutex(void) {
  for (int mix = 0; mix < 2 * kMutexKinds; ++mix) {
    set_subject("mix", mix);
    set_up(mix / 2, mix % 2 == 0 ? PTHREAD_PROCESS_PRIVATE : PTHREAD_PROCESS_SHARED);
    const pthread_t first = start(take_turns, NULL);
    finish(start(take_turns, page));
    finish(first);
    EXPECT(page->turn, 2 * kRounds);
    finish(start(time_out, NULL));
    for (int kind = 0; kind < UNWINDABLE_KINDS; ++kind) {
      stage = 0;
      const pthread_t waiter = start_as(kind, wait_until_cancelled, NULL);
      await_count(&stage, 1);
      await_quiet();
      cancel_and_finish(waiter);
    }
    OK(pthread_cond_destroy(&page->cond));
    OK(pthread_mutex_destroy(&page->mutex));
  }
}

static void* wait_for_a_turn(void* unused) {
  OK(pthread_mutex_lock(&page->mutex));
  ++stage;
  while (page->turn == 0) OK(pthread_cond_wait(&page->cond, &page->mutex));
  OK(pthread_mutex_unlock(&page->mutex));
  return unused;
}

static void condition_can_be_destroyed_right_after_a_broadcast(void) {
  for (int mix = 0; mix < 4; ++mix) {
    pthread_t threads[6];
    set_up(mix / 2, mix % 2 == 0 ? PTHREAD_PROCESS_PRIVATE : PTHREAD_PROCESS_SHARED);
    stage = 0;
    for (int i = 0; i < 6; ++i) threads[i] = start_as(i / 2, wait_for_a_turn, NULL);
    await_count(&stage, 6);
    OK(pthread_mutex_lock(&page->mutex));
    page->turn = 1;
    OK(pthread_cond_broadcast(&page->cond));
    OK(pthread_cond_destroy(&page->cond));
    memset(&page->cond, 0xff, sizeof(pthread_cond_t));
    OK(pthread_mutex_unlock(&page->mutex));
    for (int i = 0; i < 6; ++i) finish(threads[i]);
  }
}

static int lock(void* mutex) { return pthread_mutex_lock(mutex); }

static void robust_mutex_reports_its_owners_end(void) {
  SKIP_IF(under_tsan() || under_emulator(), "neither knows robust mutexes");
  set_up(kRobust, PTHREAD_PROCESS_PRIVATE);
  EXPECT(pthread_mutex_consistent(&page->mutex), EINVAL);
  OK(elsewhere(lock, &page->mutex));
  EXPECT(pthread_mutex_trylock(&page->mutex), EOWNERDEAD);
  OK(pthread_mutex_consistent(&page->mutex));
  OK(pthread_mutex_unlock(&page->mutex));
  OK(elsewhere(lock, &page->mutex));
  EXPECT(pthread_mutex_lock(&page->mutex), EOWNERDEAD);
  OK(pthread_mutex_unlock(&page->mutex));
  EXPECT(pthread_mutex_lock(&page->mutex), ENOTRECOVERABLE);
}

static void only_protected_mutexes_have_a_ceiling(void) {
  pthread_mutexattr_t attr;
  pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  int ceiling = 0;
  EXPECT(pthread_mutex_getprioceiling(&mutex, &ceiling), EINVAL);
  EXPECT(pthread_mutex_setprioceiling(&mutex, 5, &ceiling), EINVAL);
  EXPECT(pthread_mutex_consistent(&mutex), EINVAL);
  OK(pthread_mutexattr_init(&attr));
  OK(pthread_mutexattr_setprotocol(&attr, PTHREAD_PRIO_PROTECT));
  OK(pthread_mutexattr_setprioceiling(&attr, 3));
  OK(pthread_mutex_init(&mutex, &attr));
  EXPECT(pthread_mutex_setprioceiling(&mutex, 1000, &ceiling), EINVAL);
  OK(pthread_mutex_setprioceiling(&mutex, 5, &ceiling));
  EXPECT(ceiling, 3);
  OK(pthread_mutex_getprioceiling(&mutex, &ceiling));
  EXPECT(ceiling, 5);
  OK(pthread_mutex_destroy(&mutex));
}

static int open_error(const char* name, int flags, unsigned value) {
  return sem_open(name, flags, 0600, value) == SEM_FAILED ? errno : 0;
}

static void named_semaphore_is_posted_by_another_process(void) {
  char name[64];
  snprintf(name, sizeof name, "/bthread-test-%d", (int)getpid());
  EXPECT(open_error(name, 0, 0), ENOENT);
  EXPECT(open_error(name, O_CREAT, ~0U), EINVAL);
  sem_t* sem = sem_open(name, O_CREAT | O_EXCL, 0600, 0);
  HOLDS(sem != SEM_FAILED);
  EXPECT(open_error(name, O_CREAT | O_EXCL, 0), EEXIST);
  OK(sem_unlink(name));
  EXPECT(ERRNO_OF(sem_unlink(name)), ENOENT);
  const pthread_t waiter = start(wait_for_post, sem);
  if (!under_tsan()) { /* See UNWINDABLE_KINDS. */
    const pthread_t cancelled = start(wait_for_post, sem);
    await_quiet();
    cancel_and_finish(cancelled);
  }
  const pid_t child = fork_with_timeout();
  if (child == 0) _exit(sem_post(sem));
  finish(waiter);
  OK(status_of(child));
  OK(sem_close(sem));
  EXPECT(ERRNO_OF(sem_close(&(sem_t){0})), EINVAL);
}

const struct posix_case shared_cases[] = {
    CASE(objects_are_shared_with_a_child),
    CASE(each_kind_of_condition_works_with_each_kind_of_mutex),
    CASE(condition_can_be_destroyed_right_after_a_broadcast),
    CASE(robust_mutex_reports_its_owners_end),
    CASE(only_protected_mutexes_have_a_ceiling),
    CASE(named_semaphore_is_posted_by_another_process),
    END_OF_CASES,
};
