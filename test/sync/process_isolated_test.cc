// What needs a process of its own: forks, messages, limits and memory.

#include <bthread/countdown_event.h>
#include <bthread/rwlock.h>
#include <sys/resource.h>

#include <climits>

#include "sync_support.h"

namespace bthread::test {
namespace {

ISOLATED_TEST(SyncProcessTest, PlainThreadsNeedNoRuntime) {
  const int64_t threads = ProcessStatus("Threads");
  Mutex mutex;
  ConditionVariable cond;
  std::unique_lock<Mutex> lock(mutex);
  EXPECT_EQ(cond.wait_for(lock, 100), ETIMEDOUT);
  EXPECT_FALSE(CountdownEvent().wait_for(std::chrono::microseconds(100)));
  butex_destroy(butex_create());
  EXPECT_EQ(ProcessStatus("Threads"), threads);
}

ISOLATED_TEST(SyncProcessTest, CountdownRefusesBadCountsWithOneMessage) {
  CountdownEvent event(INT_MAX);
  event.add_count(1);
  event.add_count(-1);
  event.signal(-1);
  event.reset(-1);
  event.signal(INT_MAX - 1);
  EXPECT_EQ(event.timed_wait(kLongAgo), ETIMEDOUT);
  event.signal(INT_MAX);
  event.signal(INT_MAX);
  event.add_count(INT_MAX - 1);
  EXPECT_EQ(event.timed_wait(kLongAgo), 0);
  event.add_count(1);
  EXPECT_EQ(event.timed_wait(kLongAgo), ETIMEDOUT);
  EXPECT_EQ(CountInErrors("CountdownEvent::"), 1);
  EXPECT_EQ(CountInErrors("add_count(1) is ignored: the count would overflow"), 1);
}

// It leaves a mark in the reader table for good.
ISOLATED_TEST(SyncProcessTest, RWLockAbandonedWhileHeldDoesNotHauntItsSuccessor) {
  bthread_rwlock_t lock = BTHREAD_RWLOCK_INITIALIZER;
  Bias(&lock);
  bthread_rwlock_rdlock(&lock);
  lock = BTHREAD_RWLOCK_INITIALIZER;
  Bias(&lock);
  EXPECT_EQ(bthread_rwlock_trywrlock(&lock), 0);
}

bthread_once_t g_once;
CountdownEvent g_in_routine;
CountdownEvent g_leave_routine;

ISOLATED_TEST(SyncProcessTest, ChildOfAForkIsNotHeldUpByThreadsThatItLacks) {
  Mutex mutex;
  RWLock rwlock;
  bthread_sem_t sem = {};
  void* butex = butex_create();
  mutex.lock();
  rwlock.rdlock();
  const std::array<Actor, 4> waiters = {
      Actor(Caller::kPlainThread, [&] { const std::lock_guard<Mutex> guard(mutex); }),
      Actor(Caller::kPlainThread, [&] { const RWLockWrGuard guard(rwlock); }),
      Actor(Caller::kPlainThread, [&] { bthread_sem_wait(&sem); }), Actor(Caller::kPlainThread, [] {
        bthread_once(&g_once, [] {
          g_in_routine.signal();
          g_leave_routine.wait();
        });
      })};
  for (const void* object : std::array<const void*, 3>{&mutex, &rwlock, &sem}) {
    WaitForWaiters(object, 1);
  }
  g_in_routine.wait();
  const auto release = [&] {
    mutex.unlock();
    rwlock.unlock();
    bthread_sem_post(&sem);
    butex_destroy(butex);
  };

  const ChildOutcome child = RunInChild([&] {
    release();
    EXPECT_TRUE(mutex.try_lock());
    EXPECT_TRUE(rwlock.try_rdlock());
    EXPECT_EQ(bthread_sem_trywait(&sem), 0);
    EXPECT_NE(butex_create(), nullptr);
    bthread_once(&g_once, [] { g_leave_routine.signal(); });
    EXPECT_EQ(g_leave_routine.timed_wait(kLongAgo), 0);
  });
  EXPECT_EQ(child.status, 0) << child.errors;
  release();
  g_leave_routine.signal();
}

ISOLATED_TEST(SyncProcessTest, ButexMemoryComesBackAfterABurst) {
  if (UnderSanitizer() || UnderEmulator()) GTEST_SKIP();
  std::vector<void*> butexes(500000);
  for (void*& butex : butexes) butex = butex_create();
  const int64_t peak = ProcessStatus("VmRSS");
  InBthread([&] {
    for (void* butex : butexes) butex_destroy(butex);
  });
  WaitUntil([&] { return ProcessStatus("VmRSS") < peak - int64_t{24} * 1024; });
}

ISOLATED_TEST(SyncProcessTest, RunningOutOfButexMemoryIsAnErrorWithOneMessage) {
  if (UnderSanitizer() || UnderEmulator()) GTEST_SKIP();
  rlimit limit = {};
  getrlimit(RLIMIT_AS, &limit);
  limit.rlim_cur = (ProcessStatus("VmSize") + 4096) * 1024;
  ASSERT_EQ(setrlimit(RLIMIT_AS, &limit), 0);
  void* last = nullptr;
  while (void* butex = butex_create()) last = butex;
  EXPECT_EQ(errno, ENOMEM);
  EXPECT_EQ(butex_create(), nullptr);
  butex_destroy(last);
  EXPECT_EQ(butex_create(), last);
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_AS, &limit);
  EXPECT_EQ(CountInErrors("out of memory for a butex"), 1);
}

}  // namespace
}  // namespace bthread::test
