#include <bthread/mutex.h>

#include <cmath>
#include <memory>
#include <system_error>

#include "sync_support.h"

namespace bthread::test {
namespace {

using namespace std::chrono_literals;

static_assert(sizeof(bthread_mutex_t) <= 16);
static_assert(std::is_same_v<FastPthreadMutex, internal::FastPthreadMutex>);

constexpr std::array<int, 3> kTypes = {BTHREAD_MUTEX_NORMAL, BTHREAD_MUTEX_RECURSIVE,
                                       BTHREAD_MUTEX_ERRORCHECK};

void InitAs(bthread_mutex_t* mutex, int type) {
  bthread_mutexattr_t attr;
  ASSERT_EQ(bthread_mutexattr_init(&attr), 0);
  ASSERT_EQ(bthread_mutexattr_settype(&attr, type), 0);
  ASSERT_EQ(bthread_mutex_init(mutex, &attr), 0);
  ASSERT_EQ(bthread_mutexattr_destroy(&attr), 0);
}

bool IsLocked(bthread_mutex_t* mutex) {
  if (bthread_mutex_trylock(mutex) == EBUSY) return true;
  EXPECT_EQ(bthread_mutex_unlock(mutex), 0);
  return false;
}

int ErrorThrownBy(const Body& body) {
  try {
    body();
  } catch (const std::system_error& error) {
    return error.code().value();
  }
  return 0;
}

using MutexTest = EveryCaller;
FOR_EVERY_CALLER(MutexTest);

TEST_P(MutexTest, TriesFirstAndTimesOutOnlyIfItWouldWait) {
  for (const int type : kTypes) {
    bthread_mutex_t mutex;
    InitAs(&mutex, type);
    ASSERT_EQ(bthread_mutex_timedlock(&mutex, &kLongAgo), 0);
    RunAsCaller([&] {
      EXPECT_EQ(bthread_mutex_trylock(&mutex), EBUSY);
      ExpectTimesOut([&](const timespec* time) { return bthread_mutex_timedlock(&mutex, time); });
    });
    EXPECT_EQ(bthread_mutex_unlock(&mutex), 0);
    EXPECT_EQ(bthread_mutex_unlock(&mutex), EPERM);
    EXPECT_FALSE(IsLocked(&mutex));
    EXPECT_EQ(bthread_mutex_destroy(&mutex), 0);
  }
}

TEST_P(MutexTest, WaitLeavesAnInterruptPending) {
  bthread_mutex_t mutex = BTHREAD_MUTEX_INITIALIZER;
  bthread_mutex_lock(&mutex);
  ExpectUninterruptible(
      GetParam(), &mutex, [&] { return bthread_mutex_timedlock(&mutex, &kEndOfTime); },
      [&] { bthread_mutex_unlock(&mutex); });
}

TEST_P(MutexTest, DefaultMutexMayBeUnlockedByAnyone) {
  bthread_mutex_t mutex = BTHREAD_MUTEX_INITIALIZER;
  RunAsCaller([&] { EXPECT_EQ(bthread_mutex_lock(&mutex), 0); });
  EXPECT_EQ(bthread_mutex_unlock(&mutex), 0);
  EXPECT_EQ(bthread_mutex_lock(&mutex), 0);
  RunAsCaller([&] { EXPECT_EQ(bthread_mutex_unlock(&mutex), 0); });
  EXPECT_FALSE(IsLocked(&mutex));
}

TEST_P(MutexTest, RecursiveMutexIsHeldUntilTheLastUnlock) {
  bthread_mutex_t mutex;
  InitAs(&mutex, BTHREAD_MUTEX_RECURSIVE);
  RunAsCaller([&] {
    EXPECT_EQ(bthread_mutex_lock(&mutex), 0);
    EXPECT_EQ(bthread_mutex_trylock(&mutex), 0);
    EXPECT_EQ(bthread_mutex_timedlock(&mutex, &kLongAgo), 0);
    for (int depth = 3; depth > 0; --depth) {
      InBthread([&] {
        EXPECT_EQ(bthread_mutex_trylock(&mutex), EBUSY);
        EXPECT_EQ(bthread_mutex_unlock(&mutex), EPERM);
      });
      EXPECT_EQ(bthread_mutex_unlock(&mutex), 0);
    }
    EXPECT_EQ(bthread_mutex_unlock(&mutex), EPERM);
  });
  EXPECT_FALSE(IsLocked(&mutex));
}

TEST_P(MutexTest, ErrorCheckingMutexRefusesItsOwnerAndStrangers) {
  bthread_mutex_t mutex;
  InitAs(&mutex, BTHREAD_MUTEX_ERRORCHECK);
  RunAsCaller([&] {
    EXPECT_EQ(bthread_mutex_lock(&mutex), 0);
    EXPECT_EQ(bthread_mutex_lock(&mutex), EDEADLK);
    EXPECT_EQ(bthread_mutex_timedlock(&mutex, &kEndOfTime), EDEADLK);
    EXPECT_EQ(bthread_mutex_trylock(&mutex), EBUSY);
    RunAsCaller([&] { EXPECT_EQ(bthread_mutex_unlock(&mutex), EPERM); });
    EXPECT_EQ(bthread_mutex_unlock(&mutex), 0);
  });
}

TEST_P(MutexTest, StarvingWaiterIsHandedTheMutex) {
  bthread_mutex_t mutex = BTHREAD_MUTEX_INITIALIZER;
  bthread_mutex_lock(&mutex);
  const Actor waiter = Start([&] { EXPECT_EQ(bthread_mutex_lock(&mutex), 0); });
  WaitForWaiters(&mutex, 1);
  StarveWaiter(&mutex);
  bthread_mutex_unlock(&mutex);
  EXPECT_TRUE(IsLocked(&mutex));
}

// The sanitizers judge this one.
TEST_P(MutexTest, MayBeFreedAsSoonAsAnUnlockLetsSomeoneIn) {
  for (int i = 0; i < Scaled(400); ++i) {
    auto* mutex = new Mutex;
    mutex->lock();
    const Actor last_user = Start([mutex] {
      mutex->lock();
      mutex->unlock();
      delete mutex;
    });
    if (i % 2 == 0) WaitForWaiters(mutex, 1);
    EXPECT_EQ(bthread_mutex_unlock(mutex->native_handler()), 0);
  }
}

TEST(MutexOwnerTest, LaterBthreadDoesNotOwnWhatAnEarlierOneLeftLocked) {
  bthread_mutex_t mutex;
  InitAs(&mutex, BTHREAD_MUTEX_RECURSIVE);
  InBthread([&] {
    InBthread([&] { EXPECT_EQ(bthread_mutex_lock(&mutex), 0); });
    for (int i = 0; i < 10; ++i) InBthread([&] { EXPECT_TRUE(IsLocked(&mutex)); });
  });
}

TEST(MutexLoadTest, EveryTypeExcludesAmidTimeoutsAndMoves) {
  for (const int type : kTypes) {
    bthread_mutex_t mutex;
    InitAs(&mutex, type);
    const int rounds = Scaled(1000);
    int total = 0;
    RunMixed(12, [&](int me) {
      for (int i = 0; i < rounds; ++i) {
        for (timespec soon = MicrosFromNow(20);
             bthread_mutex_timedlock(&mutex, me % 3 == 0 ? &soon : nullptr) != 0;) {
          soon = MicrosFromNow(20);
        }
        const int seen = total;
        if (i % 16 == 0) bthread_yield();
        total = seen + 1;
        EXPECT_EQ(bthread_mutex_unlock(&mutex), 0);
      }
    });
    EXPECT_EQ(total, 12 * rounds);
  }
}

TEST(MutexInputTest, BadArgumentsAreRefused) {
  for (auto* call :
       {bthread_mutex_destroy, bthread_mutex_lock, bthread_mutex_trylock, bthread_mutex_unlock}) {
    EXPECT_EQ(call(nullptr), EINVAL);
  }
  for (auto* call :
       {bthread_mutexattr_init, bthread_mutexattr_destroy, bthread_mutexattr_disable_csite}) {
    EXPECT_EQ(call(nullptr), EINVAL);
  }
  EXPECT_EQ(bthread_mutex_init(nullptr, nullptr), EINVAL);
  EXPECT_EQ(bthread_mutex_timedlock(nullptr, &kLongAgo), EINVAL);

  bthread_mutexattr_t attr;
  int type = -1;
  bthread_mutexattr_init(&attr);
  EXPECT_EQ(bthread_mutexattr_disable_csite(&attr), 0);
  EXPECT_EQ(bthread_mutexattr_settype(&attr, BTHREAD_MUTEX_RECURSIVE), 0);
  EXPECT_EQ(bthread_mutexattr_settype(&attr, 3), EINVAL);
  EXPECT_EQ(bthread_mutexattr_gettype(&attr, nullptr), EINVAL);
  EXPECT_EQ(bthread_mutexattr_gettype(&attr, &type), 0);
  EXPECT_EQ(type, BTHREAD_MUTEX_RECURSIVE);
}

// ---- C++ ----

TEST_P(MutexTest, ClassWorksWithTheStandardGuards) {
  Mutex first;
  Mutex second;
  {
    const std::scoped_lock both(first, second);
    RunAsCaller([&] {
      EXPECT_FALSE(second.try_lock());
      EXPECT_FALSE(first.timed_lock(&kLongAgo));
      EXPECT_FALSE(std::unique_lock<Mutex>(first, 100us).owns_lock());
      EXPECT_FALSE(first.try_lock_for(std::chrono::hours::min()));
      ExpectGivesUpOnEveryClock([&](auto deadline) { return first.try_lock_until(deadline); });
    });
  }
  EXPECT_TRUE(first.try_lock_for(-1s));
  ExpectUninterruptible(
      GetParam(), &first, [&] { return first.try_lock_for(std::chrono::hours::max()) ? 0 : 1; },
      [&] { first.unlock(); });
}

TEST(MutexGuardTest, LockGuardHoldsTheCMutexForItsScope) {
  bthread_mutex_t mutex;
  InitAs(&mutex, BTHREAD_MUTEX_ERRORCHECK);
  {
    const std::lock_guard<bthread_mutex_t> guard(mutex);
    EXPECT_EQ(ErrorThrownBy([&] { const std::lock_guard<bthread_mutex_t> again(mutex); }), EDEADLK);
    EXPECT_TRUE(IsLocked(&mutex));
  }
  EXPECT_EQ(bthread_mutex_lock(&mutex), 0);
  { const std::lock_guard<bthread_mutex_t> guard(mutex, std::adopt_lock); }
  EXPECT_FALSE(IsLocked(&mutex));
}

TEST(MutexGuardTest, UniqueLockTracksOwnershipOfTheCMutex) {
  using Lock = std::unique_lock<bthread_mutex_t>;
  bthread_mutex_t a = BTHREAD_MUTEX_INITIALIZER;
  bthread_mutex_t b = BTHREAD_MUTEX_INITIALIZER;
  EXPECT_EQ(ErrorThrownBy([] { Lock().lock(); }), EPERM);

  Lock first(a, std::defer_lock);
  Lock second(b, std::defer_lock);
  EXPECT_EQ(ErrorThrownBy([&] { first.unlock(); }), EPERM);
  std::lock(first, second);
  EXPECT_TRUE(first && second.owns_lock());
  EXPECT_EQ(ErrorThrownBy([&] { first.try_lock(); }), EDEADLK);
  EXPECT_FALSE(Lock(a, std::try_to_lock));
  EXPECT_FALSE(Lock(a, 100us));
  ExpectGivesUpOnEveryClock([&](auto deadline) { return Lock(a, deadline).owns_lock(); });

  std::swap(first, second);
  EXPECT_EQ(first.mutex(), &b);
  first = std::move(second);
  EXPECT_FALSE(IsLocked(&b));
  Lock moved(std::move(first));
  EXPECT_EQ(moved.release(), &a);
  EXPECT_EQ(moved.mutex(), nullptr);
  EXPECT_TRUE(IsLocked(&a));
  EXPECT_TRUE(Lock(a, std::adopt_lock));
  EXPECT_TRUE(Lock(a, -1s));
  EXPECT_FALSE(IsLocked(&a));
}

TEST_P(MutexTest, FastPthreadMutexReportsATimeoutThroughErrno) {
  FastPthreadMutex mutex;
  ASSERT_TRUE(mutex.timed_lock(&kLongAgo));
  RunAsCaller([&] {
    EXPECT_FALSE(mutex.try_lock());
    ExpectTimesOut([&](const timespec* time) { return mutex.timed_lock(time) ? 0 : errno; });
  });
  const Actor waiter = Start([&] { EXPECT_TRUE(mutex.timed_lock(&kEndOfTime)); });
  mutex.unlock();
}

TEST(MutexLoadTest, FastPthreadMutexExcludes) {
  FastPthreadMutex mutex;
  const int rounds = Scaled(20000);
  int total = 0;
  RunMixed(6, [&](int /*me*/) {
    for (int i = 0; i < rounds; ++i) {
      const std::lock_guard<FastPthreadMutex> guard(mutex);
      ++total;
    }
  });
  EXPECT_EQ(total, 6 * rounds);
}

// ---- <chrono> ----

int64_t NanosOf(timespec time) { return time.tv_sec * 1000000000 + time.tv_nsec; }

TEST(ChronoTest, ConversionsRoundUpAndSaturate) {
  using Seconds = std::chrono::duration<double>;
  EXPECT_EQ(NanosOf(to_timespec(2500ms)), 2500000000);
  EXPECT_EQ(NanosOf(to_timespec(std::chrono::duration<int, std::pico>(1001))), 2);
  EXPECT_EQ(NanosOf(to_timespec(std::chrono::duration<int, std::ratio<1, 3>>(1))), 333333334);
  EXPECT_EQ(NanosOf(to_timespec(-1ns)), 0);
  EXPECT_EQ(NanosOf(to_timespec(Seconds(NAN))), 0);
  EXPECT_EQ(NanosOf(to_timespec(Seconds(INFINITY))), INT64_MAX);
  EXPECT_EQ(NanosOf(to_timespec(std::chrono::duration<uint64_t>::max())), INT64_MAX);
  EXPECT_EQ(NanosOf(to_abstime(std::chrono::nanoseconds::max())), INT64_MAX);
  EXPECT_EQ(NanosOf(to_abstime(std::chrono::steady_clock::time_point::max())), INT64_MAX);
  EXPECT_EQ(NanosOf(to_abstime(std::chrono::hours::min())), 0);
  EXPECT_TRUE(deadline_after(std::chrono::hours::max()) ==
              std::chrono::steady_clock::time_point::max());

  const int64_t earliest = NanosOf(MicrosFromNow(1000000));
  const int64_t converted = NanosOf(to_abstime(1s));
  EXPECT_GE(converted, earliest);
  EXPECT_LE(converted, NanosOf(MicrosFromNow(1000000)));
}

using SleepTest = EveryCaller;
FOR_EVERY_CALLER(SleepTest);

TEST_P(SleepTest, ChronoSleepLastsAtLeastAsLongAsAsked) {
  RunAsCaller([] {
    const int64_t start = MonotonicMicros();
    EXPECT_TRUE(sleep_for(1.5ms));
    EXPECT_GE(MonotonicMicros() - start, 1500);
    EXPECT_TRUE(sleep_for(-1h));
    ExpectGivesUpOnEveryClock([](auto deadline) { return !sleep_until(deadline); });
  });
}

TEST(ChronoTest, StopEndsAnEndlessSleep) {
  const bthread_t sleeper = Spawn([] {
    EXPECT_FALSE(sleep_for(std::chrono::hours::max()));
    EXPECT_EQ(errno, ESTOP);
  });
  WaitUntilParked(sleeper);
  bthread_stop(sleeper);
  Join(sleeper);
}

}  // namespace
}  // namespace bthread::test
