/* Mutexes, condition variables, read-write locks, spin locks, barriers, once and semaphores. */
#include <limits.h>
#include <sched.h>
#include <string.h>
#include <unistd.h>

#include "posix_cases.h"

enum { kThreads = 48, kRounds = 20 };
#ifdef BTHREAD_COMPAT
enum { kSpinners = kThreads };
#else
enum { kSpinners = 4 }; /* Each of glibc's burns a whole time slice. */
#endif

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t cond = PTHREAD_COND_INITIALIZER;
static long counter;

/* Loses counts unless the caller has `counter` to itself. */
static void count_slowly(void) {
  const long seen = counter;
  sched_yield();
  counter = seen + 1;
}

static int unlock_mutex(void* lock) { return pthread_mutex_unlock(lock); }

static int try_mutex(void* lock) {
  const int error = pthread_mutex_trylock(lock);
  return error != 0 ? error : pthread_mutex_unlock(lock);
}

static void init_mutex(pthread_mutex_t* lock, int type) {
  pthread_mutexattr_t attr;
  memset(lock, 0xff, sizeof(pthread_mutex_t));
  OK(pthread_mutexattr_init(&attr));
  EXPECT(pthread_mutexattr_settype(&attr, 99), EINVAL);
  OK(pthread_mutexattr_settype(&attr, type));
  OK(pthread_mutex_init(lock, &attr));
  OK(pthread_mutexattr_destroy(&attr));
}

static void check_normal(pthread_mutex_t* lock) {
  int (*volatile acquire)(pthread_mutex_t*) = pthread_mutex_lock;
  OK(acquire(lock));
  EXPECT(pthread_mutex_trylock(lock), EBUSY);
  EXPECT(elsewhere(try_mutex, lock), EBUSY);
  EXPECT(pthread_mutex_destroy(lock), EBUSY);
  OK(pthread_mutex_unlock(lock));
  OK(elsewhere(try_mutex, lock));
  OK(pthread_mutex_destroy(lock));
}

static void check_recursive(pthread_mutex_t* lock) {
  EXPECT(pthread_mutex_unlock(lock), EPERM);
  OK(pthread_mutex_lock(lock));
  usleep(100);
  OK(pthread_mutex_trylock(lock));
  EXPECT(elsewhere(unlock_mutex, lock), EPERM);
  OK(pthread_mutex_unlock(lock));
  EXPECT(elsewhere(try_mutex, lock), EBUSY);
  EXPECT(pthread_mutex_destroy(lock), EBUSY);
  OK(pthread_mutex_unlock(lock));
  OK(elsewhere(try_mutex, lock));
  OK(pthread_mutex_destroy(lock));
}

static void check_error_checking(pthread_mutex_t* lock) {
  EXPECT(pthread_cond_wait(&cond, lock), EPERM);
  EXPECT(pthread_mutex_unlock(lock), EPERM);
  OK(pthread_mutex_lock(lock));
  usleep(100);
  EXPECT(pthread_mutex_lock(lock), EDEADLK);
  EXPECT(pthread_mutex_trylock(lock), EBUSY);
  EXPECT(elsewhere(unlock_mutex, lock), EPERM);
  OK(pthread_mutex_unlock(lock));
  OK(pthread_mutex_destroy(lock));
}

static void mutex_types_from_attributes(void) {
  pthread_mutex_t lock;
  init_mutex(&lock, PTHREAD_MUTEX_NORMAL);
  check_normal(&lock);
  init_mutex(&lock, PTHREAD_MUTEX_ADAPTIVE_NP);
  check_normal(&lock);
  init_mutex(&lock, PTHREAD_MUTEX_RECURSIVE);
  check_recursive(&lock);
  init_mutex(&lock, PTHREAD_MUTEX_ERRORCHECK);
  check_error_checking(&lock);
  OK(pthread_mutex_init(&lock, NULL));
  check_normal(&lock);
}

static void mutex_types_from_static_initialisers(void) {
  static pthread_mutex_t adaptive = PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP;
  static pthread_mutex_t recursive = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
  static pthread_mutex_t checking = PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP;
  check_normal(&mutex);
  check_normal(&adaptive);
  check_recursive(&recursive);
  check_error_checking(&checking);
}

static void* count_under_recursive_mutex(void* lock) {
  for (int i = 0; i < kRounds; ++i) {
    OK(pthread_mutex_lock(lock));
    OK(pthread_mutex_lock(lock));
    OK(pthread_mutex_unlock(lock));
    count_slowly();
    OK(pthread_mutex_unlock(lock));
  }
  return NULL;
}

static void static_mutex_excludes_from_its_first_use(void) {
  static pthread_mutex_t lock = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
  run_many(kThreads, count_under_recursive_mutex, &lock);
  EXPECT(counter, kThreads * kRounds);
}

static void* meet(void* all_here) {
  OK(pthread_mutex_lock(&mutex));
  if (++counter == kThreads) OK(pthread_cond_broadcast(all_here));
  while (counter < kThreads) OK(pthread_cond_wait(all_here, &mutex));
  OK(pthread_mutex_unlock(&mutex));
  return NULL;
}

static void broadcast_wakes_every_waiter(void) {
  pthread_cond_t all_here;
  memset(&all_here, 0xff, sizeof all_here);
  OK(pthread_cond_init(&all_here, NULL));
  run_many(kThreads, meet, &all_here);
  OK(pthread_cond_destroy(&all_here));
}

static void* count_and_signal(void* lock) {
  OK(pthread_mutex_lock(lock));
  ++counter;
  OK(pthread_cond_signal(&cond));
  OK(pthread_mutex_unlock(lock));
  return NULL;
}

static void wait_gives_an_owned_mutex_back_to_its_owner(void) {
  static pthread_mutex_t lock = PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP;
  OK(pthread_mutex_lock(&lock));
  const pthread_t thread = start(count_and_signal, &lock);
  while (counter == 0) OK(pthread_cond_wait(&cond, &lock));
  OK(pthread_mutex_unlock(&lock));
  finish(thread);
}

static void condition_can_pass_from_one_mutex_to_another(void) {
  static pthread_mutex_t locks[] = {PTHREAD_MUTEX_INITIALIZER, PTHREAD_MUTEX_INITIALIZER};
  for (int i = 0; i < 2; ++i) {
    OK(pthread_mutex_lock(&locks[i]));
    const pthread_t thread = start(count_and_signal, &locks[i]);
    while (counter == i) OK(pthread_cond_wait(&cond, &locks[i]));
    OK(pthread_mutex_unlock(&locks[i]));
    finish(thread);
  }
}

static int try_read(void* lock) {
  const int error = pthread_rwlock_tryrdlock(lock);
  return error != 0 ? error : pthread_rwlock_unlock(lock);
}

static int try_write(void* lock) {
  const int error = pthread_rwlock_trywrlock(lock);
  return error != 0 ? error : pthread_rwlock_unlock(lock);
}

static void readers_share_and_a_writer_does_not(void) {
  static pthread_rwlock_t lock = PTHREAD_RWLOCK_INITIALIZER;
  OK(pthread_rwlock_rdlock(&lock));
  OK(elsewhere(try_read, &lock));
  EXPECT(elsewhere(try_write, &lock), EBUSY);
  OK(pthread_rwlock_unlock(&lock));
  OK(pthread_rwlock_wrlock(&lock));
  usleep(100);
  EXPECT(elsewhere(try_read, &lock), EBUSY);
  EXPECT(try_read(&lock), EBUSY);
  EXPECT(try_write(&lock), EBUSY);
  EXPECT(pthread_rwlock_rdlock(&lock), EDEADLK);
  EXPECT(pthread_rwlock_wrlock(&lock), EDEADLK);
  OK(pthread_rwlock_unlock(&lock));
  OK(pthread_rwlock_rdlock(&lock));
  OK(pthread_rwlock_unlock(&lock));
  OK(pthread_rwlock_destroy(&lock));
}

static void* write_once(void* lock) {
  OK(pthread_rwlock_wrlock(lock));
  OK(pthread_rwlock_unlock(lock));
  return NULL;
}

/* Nothing shows that the writer has begun to wait, so readers keep coming for a while. */
static void check_readers_pass_a_writer(pthread_rwlock_t* lock) {
  OK(pthread_rwlock_rdlock(lock));
  const pthread_t writer = start(write_once, lock);
  for (int i = 0; i < kRounds; ++i) {
    usleep(200);
    OK(pthread_rwlock_rdlock(lock));
    OK(pthread_rwlock_unlock(lock));
  }
  OK(pthread_rwlock_unlock(lock));
  finish(writer);
}

static void check_writer_holds_off_readers(pthread_rwlock_t* lock) {
  OK(pthread_rwlock_rdlock(lock));
  const pthread_t writer = start(write_once, lock);
  while (elsewhere(try_read, lock) != EBUSY) usleep(200);
  OK(pthread_rwlock_unlock(lock));
  finish(writer);
}

static pthread_rwlock_t* of_kind(int kind) {
  static pthread_rwlock_t lock;
  pthread_rwlockattr_t attr;
  memset(&lock, 0xff, sizeof lock);
  OK(pthread_rwlockattr_init(&attr));
  OK(pthread_rwlockattr_setkind_np(&attr, kind));
  OK(pthread_rwlock_init(&lock, kind == PTHREAD_RWLOCK_DEFAULT_NP ? NULL : &attr));
  OK(pthread_rwlockattr_destroy(&attr));
  return &lock;
}

static void readers_are_preferred_by_default(void) {
  static pthread_rwlock_t lock = PTHREAD_RWLOCK_INITIALIZER;
  check_readers_pass_a_writer(&lock);
  check_readers_pass_a_writer(of_kind(PTHREAD_RWLOCK_DEFAULT_NP));
  check_readers_pass_a_writer(of_kind(PTHREAD_RWLOCK_PREFER_WRITER_NP));
}

static void writers_are_preferred_on_request(void) {
  static pthread_rwlock_t lock = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;
  check_writer_holds_off_readers(&lock);
  check_writer_holds_off_readers(of_kind(PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP));
}

static pthread_spinlock_t spin;

static void* count_under_spin_lock(void* by_trying) {
  if (by_trying == NULL) OK(pthread_spin_lock(&spin));
  while (by_trying != NULL && pthread_spin_trylock(&spin) != 0) {
  }
  const long seen = counter;
  usleep(10);
  counter = seen + 1;
  OK(pthread_spin_unlock(&spin));
  return NULL;
}

static void spin_lock_holder_runs_however_many_spin(void) {
  OK(pthread_spin_init(&spin, PTHREAD_PROCESS_PRIVATE));
  OK(pthread_spin_trylock(&spin));
  EXPECT(pthread_spin_trylock(&spin), EBUSY);
  OK(pthread_spin_unlock(&spin));
  run_many(kSpinners, count_under_spin_lock, NULL);
  run_many(kSpinners, count_under_spin_lock, &counter);
  EXPECT(counter, 2 * kSpinners);
  OK(pthread_spin_destroy(&spin));
}

static void* poll_everything(void* sem) {
  static pthread_rwlock_t lock = PTHREAD_RWLOCK_INITIALIZER;
  while (sem_trywait(sem) != 0) {
  }
  usleep(10);
  OK(sem_post(sem));
  while (pthread_rwlock_trywrlock(&lock) != 0) {
  }
  usleep(10);
  OK(pthread_rwlock_unlock(&lock));
  while (pthread_mutex_trylock(&mutex) != 0) {
  }
  usleep(10);
  ++counter;
  OK(pthread_mutex_unlock(&mutex));
  return NULL;
}

static void loops_around_try_calls_let_the_holder_run(void) {
  sem_t sem;
  OK(sem_init(&sem, 0, 1));
  run_many(kSpinners, poll_everything, &sem);
  EXPECT(counter, kSpinners);
}

static void* count_rounds(void* barrier) {
  for (int round = 0; round < kRounds; ++round) {
    const int result = pthread_barrier_wait(barrier);
    HOLDS(result == 0 || result == PTHREAD_BARRIER_SERIAL_THREAD);
    if (result != 0) ++counter;
    pthread_barrier_wait(barrier);
    EXPECT(counter, round + 1);
  }
  return NULL;
}

static void barrier_picks_one_thread_each_round(void) {
  pthread_barrier_t barrier;
  EXPECT(pthread_barrier_init(&barrier, NULL, 0), EINVAL);
  OK(pthread_barrier_init(&barrier, NULL, 8));
  run_many(8, count_rounds, &barrier);
  OK(pthread_barrier_destroy(&barrier));
}

static pthread_once_t once = PTHREAD_ONCE_INIT;

static void* count_once(void* unused) {
  OK(pthread_once(&once, count_slowly));
  EXPECT(counter, 1);
  return unused;
}

static void exit_thread(void) { pthread_exit(NULL); }

static void* exit_in_once(void* unused) {
  pthread_once(&once, exit_thread);
  return unused;
}

static void once_runs_until_one_routine_returns(void) {
  finish(start(exit_in_once, NULL));
  run_many(kThreads, count_once, NULL);
}

static void semaphores_count_and_report_through_errno(void) {
  sem_t sem;
  int value = -1;
  EXPECT(ERRNO_OF(sem_init(&sem, 0, (unsigned)SEM_VALUE_MAX + 1)), EINVAL);
  OK(sem_init(&sem, 0, SEM_VALUE_MAX));
  EXPECT(ERRNO_OF(sem_post(&sem)), EOVERFLOW);
  OK(sem_destroy(&sem));

  OK(sem_init(&sem, 0, 2));
  OK(sem_getvalue(&sem, &value));
  EXPECT(value, 2);
  OK(sem_wait(&sem));
  OK(sem_trywait(&sem));
  EXPECT(ERRNO_OF(sem_trywait(&sem)), EAGAIN);
  const pthread_t waiter = start(wait_for_post, &sem);
  usleep(100);
  OK(sem_getvalue(&sem, &value));
  EXPECT(value, 0);
  OK(sem_post(&sem));
  finish(waiter);
  OK(sem_destroy(&sem));
}

/* POSIX leaves both undefined, and programs do them. */
static void normal_mutex_may_be_free_at_an_unlock_or_a_wait(void) {
  SKIP_IF(under_tsan(), "it reports the misuse");
  const struct timespec soon = millis_from_now(CLOCK_REALTIME, 1);
  OK(pthread_mutex_unlock(&mutex));
  EXPECT(pthread_cond_timedwait(&cond, &mutex, &soon), ETIMEDOUT);
  EXPECT(pthread_mutex_trylock(&mutex), EBUSY);
  OK(pthread_mutex_unlock(&mutex));
}

const struct posix_case sync_cases[] = {
    CASE(mutex_types_from_attributes),
    CASE(mutex_types_from_static_initialisers),
    CASE(static_mutex_excludes_from_its_first_use),
    CASE(normal_mutex_may_be_free_at_an_unlock_or_a_wait),
    CASE(broadcast_wakes_every_waiter),
    CASE(wait_gives_an_owned_mutex_back_to_its_owner),
    CASE(condition_can_pass_from_one_mutex_to_another),
    CASE(readers_share_and_a_writer_does_not),
    CASE(readers_are_preferred_by_default),
    CASE(writers_are_preferred_on_request),
    CASE(spin_lock_holder_runs_however_many_spin),
    CASE(loops_around_try_calls_let_the_holder_run),
    CASE(barrier_picks_one_thread_each_round),
    CASE(once_runs_until_one_routine_returns),
    CASE(semaphores_count_and_report_through_errno),
    END_OF_CASES,
};
