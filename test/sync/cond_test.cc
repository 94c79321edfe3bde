#include <bthread/condition_variable.h>

#include <csignal>
#include <deque>
#include <memory>

#include "sync_support.h"

namespace bthread::test {
namespace {

using namespace std::chrono_literals;

timespec MonotonicIn(std::chrono::microseconds delay) {
  return to_timespec(deadline_after(delay).time_since_epoch());
}

class CondTest : public EveryCaller {
 protected:
  // Returns once the actor has let go of the mutex in `wait`, so that a signal will find it.
  Actor StartWaiting(const Body& wait, Caller caller = GetParam()) {
    bool waiting = false;
    Actor actor(caller, [this, wait, &waiting] {
      const std::lock_guard<bthread_mutex_t> guard(mutex_);
      waiting = true;
      wait();
    });
    WaitUntil([&] {
      const std::lock_guard<bthread_mutex_t> guard(mutex_);
      return waiting;
    });
    return actor;
  }

  void WaitOnce() { EXPECT_EQ(bthread_cond_wait(&cond_, &mutex_), 0); }

  bthread_mutex_t mutex_ = BTHREAD_MUTEX_INITIALIZER;
  bthread_cond_t cond_ = BTHREAD_COND_INITIALIZER;
};
FOR_EVERY_CALLER(CondTest);

// Every other waiter is a bthread, and each that is woken is replaced by a newcomer.
TEST_P(CondTest, SignalWakesTheLongestWaiter) {
  std::vector<int> order;
  std::deque<Actor> waiters;
  const auto add_waiter = [&](int i) {
    waiters.push_back(StartWaiting(
        [&, i] {
          WaitOnce();
          order.push_back(i);
        },
        i % 2 == 0 ? GetParam() : Caller::kBthread));
  };
  for (int i = 0; i < 3; ++i) add_waiter(i);
  for (int i = 3; !waiters.empty(); ++i) {
    EXPECT_EQ(bthread_cond_signal(&cond_), 0);
    waiters.pop_front();
    if (i < 6) add_waiter(i);
  }
  EXPECT_EQ(order, (std::vector<int>{0, 1, 2, 3, 4, 5}));
}

TEST_P(CondTest, SignalIsNotKeptAndTimeoutHoldsTheMutex) {
  bthread_cond_signal(&cond_);
  bthread_cond_broadcast(&cond_);
  RunAsCaller([&] {
    const std::lock_guard<bthread_mutex_t> guard(mutex_);
    ExpectTimesOut([&](const timespec* time) {
      const int error = bthread_cond_timedwait(&cond_, &mutex_, time);
      EXPECT_EQ(bthread_mutex_trylock(&mutex_), EBUSY);
      return error;
    });
  });
}

TEST_P(CondTest, TimedOutWaiterDoesNotSwallowASignal) {
  Actor impatient = StartWaiting([&] {
    const timespec soon = MicrosFromNow(3000);
    EXPECT_EQ(bthread_cond_timedwait(&cond_, &mutex_, &soon), ETIMEDOUT);
  });
  const Actor patient =
      StartWaiting([&] { EXPECT_EQ(bthread_cond_timedwait(&cond_, &mutex_, &kEndOfTime), 0); });
  impatient.Join();
  bthread_cond_signal(&cond_);
}

TEST_P(CondTest, SignalDoesNotReachAFormerWaiterThatWaitsElsewhere) {
  bthread_cond_t other = BTHREAD_COND_INITIALIZER;
  bool moved_on = false;
  bool signalled = false;
  const Actor waiter = StartWaiting([&] {
    WaitOnce();
    moved_on = true;
    EXPECT_EQ(bthread_cond_wait(&other, &mutex_), 0);
    EXPECT_TRUE(signalled);
  });
  bthread_cond_signal(&cond_);
  WaitUntil([&] { return std::unique_lock<bthread_mutex_t>(mutex_) && moved_on; });
  const Actor newcomer = StartWaiting([&] {
    WaitOnce();
    signalled = true;
    bthread_cond_signal(&other);
  });
  bthread_cond_signal(&cond_);
}

TEST_P(CondTest, InterruptEndsTheCurrentOrNextWaitOnce) {
  if (GetParam() == Caller::kPlainThread) return;  // It has no id to interrupt.
  const Actor waiter = StartWaiting([&] {
    WaitOnce();
    bthread_interrupt(bthread_self());
    WaitOnce();
    const timespec soon = MicrosFromNow(500);
    EXPECT_EQ(bthread_cond_timedwait(&cond_, &mutex_, &soon), ETIMEDOUT);
  });
  EXPECT_EQ(bthread_interrupt(waiter.tid()), 0);
}

// A monotonic time read as a wall-clock one is long past, and the reverse is decades away.
TEST_P(CondTest, TimedWaitUsesTheChosenClock) {
  bthread_condattr_t attr;
  int clock = -1;
  ASSERT_EQ(bthread_condattr_init(&attr), 0);
  EXPECT_EQ(bthread_condattr_getclock(&attr, &clock), 0);
  EXPECT_EQ(clock, CLOCK_REALTIME);
  ASSERT_EQ(bthread_condattr_setclock(&attr, CLOCK_MONOTONIC), 0);
  ASSERT_EQ(bthread_cond_init(&cond_, &attr), 0);
  RunAsCaller([&] {
    const std::lock_guard<bthread_mutex_t> guard(mutex_);
    const int64_t start = MonotonicMicros();
    timespec soon = MonotonicIn(2ms);
    EXPECT_EQ(bthread_cond_timedwait(&cond_, &mutex_, &soon), ETIMEDOUT);
    soon = MicrosFromNow(2000);
    EXPECT_EQ(bthread_cond_clockwait(&cond_, &mutex_, CLOCK_REALTIME, &soon), ETIMEDOUT);
    EXPECT_GE(MonotonicMicros() - start, 4000);
  });
}

// The sanitizers judge this one.
TEST_P(CondTest, MayBeFreedAsSoonAsAllAreWoken) {
  for (int round = 0; round < 10; ++round) {
    auto cond = std::make_unique<bthread_cond_t>();
    const Body wait = [this, raw = cond.get()] { EXPECT_EQ(bthread_cond_wait(raw, &mutex_), 0); };
    const Actor first = StartWaiting(wait);
    const Actor second = StartWaiting(wait, Caller::kBthread);
    bthread_cond_broadcast(cond.get());
    EXPECT_EQ(bthread_cond_destroy(cond.get()), 0);
    cond.reset();
  }
}

TEST_P(CondTest, MayBeUsedWithAnotherMutexLater) {
  for (bthread_mutex_t& mutex : std::vector<bthread_mutex_t>(2)) {
    RunAsCaller([&] {
      std::unique_lock<bthread_mutex_t> lock(mutex);
      const bthread_t signaller = Spawn([&] {
        const std::lock_guard<bthread_mutex_t> guard(mutex);
        bthread_cond_signal(&cond_);
      });
      EXPECT_EQ(bthread_cond_wait(&cond_, &mutex), 0);
      Join(signaller);
    });
  }
}

TEST_P(CondTest, RecursiveMutexIsFullyReleasedAndRestored) {
  bthread_mutexattr_t attr;
  bthread_mutexattr_init(&attr);
  bthread_mutexattr_settype(&attr, BTHREAD_MUTEX_RECURSIVE);
  bthread_mutex_init(&mutex_, &attr);
  Actor waiter = StartWaiting([&] {
    bthread_mutex_lock(&mutex_);
    bthread_mutex_lock(&mutex_);
    WaitOnce();
    for (int depth = 3; depth > 0; --depth) EXPECT_EQ(bthread_mutex_unlock(&mutex_), 0);
    EXPECT_EQ(bthread_cond_wait(&cond_, &mutex_), EPERM);
    bthread_mutex_lock(&mutex_);
  });
  bthread_cond_signal(&cond_);
  waiter.Join();

  const std::lock_guard<bthread_mutex_t> guard(mutex_);
  RunAsCaller([&] { EXPECT_EQ(bthread_cond_wait(&cond_, &mutex_), EPERM); });
}

TEST_P(CondTest, BadArgumentsAreRefused) {
  RunAsCaller([&] {
    for (auto* call : {bthread_cond_destroy, bthread_cond_signal, bthread_cond_broadcast}) {
      EXPECT_EQ(call(nullptr), EINVAL);
    }
    EXPECT_EQ(bthread_cond_init(nullptr, nullptr), EINVAL);
    EXPECT_EQ(bthread_cond_wait(nullptr, &mutex_), EINVAL);
    EXPECT_EQ(bthread_cond_wait(&cond_, nullptr), EINVAL);
    EXPECT_EQ(bthread_cond_timedwait(nullptr, &mutex_, &kLongAgo), EINVAL);
    EXPECT_EQ(bthread_cond_clockwait(&cond_, &mutex_, CLOCK_BOOTTIME, &kLongAgo), EINVAL);
    EXPECT_EQ(bthread_cond_wait(&cond_, &mutex_), EPERM);
    bthread_condattr_t attr;
    bthread_condattr_init(&attr);
    EXPECT_EQ(bthread_condattr_setclock(&attr, CLOCK_PROCESS_CPUTIME_ID), EINVAL);
    EXPECT_EQ(bthread_condattr_getclock(&attr, nullptr), EINVAL);
    EXPECT_EQ(bthread_condattr_init(nullptr), EINVAL);
    EXPECT_EQ(bthread_condattr_destroy(&attr), 0);
  });
}

// The signals last until the wait ends, so a wait that each of them restarted would never end.
TEST(CondSignalTest, PosixSignalsNeitherEndNorLengthenAPlainThreadsWait) {
  struct sigaction action = {};
  struct sigaction previous = {};
  action.sa_handler = [](int /*signal*/) {};
  ASSERT_EQ(sigaction(SIGUSR1, &action, &previous), 0);
  std::atomic<bool> done{false};
  std::thread waiter([&] {
    Mutex mutex;
    ConditionVariable cond;
    std::unique_lock<Mutex> lock(mutex);
    const int64_t start = MonotonicMicros();
    EXPECT_EQ(cond.wait_until(lock, MicrosFromNow(30000)), ETIMEDOUT);
    EXPECT_TRUE(sleep_for(30ms));
    EXPECT_GE(MonotonicMicros() - start, 60000);
    done = true;
  });
  WaitUntil([&] {
    pthread_kill(waiter.native_handle(), SIGUSR1);
    return done.load();
  });
  waiter.join();
  sigaction(SIGUSR1, &previous, nullptr);
}

// One slot, and signals only: a single lost wake-up stops everyone.
TEST(CondLoadTest, NoSignalIsLostAmidTimeoutsAndInterrupts) {
  Mutex mutex;
  std::array<ConditionVariable, 2> turn;
  int whose = 0;
  int passes = 0;
  const int rounds = Scaled(1500);
  RunMixed(8, [&](int me) {
    const int side = me % 2;
    for (int i = 0; i < rounds; ++i) {
      if (me >= 6 && i % 8 == 0) bthread_interrupt(bthread_self());
      std::unique_lock<Mutex> lock(mutex);
      while (whose != side) {
        if (me / 2 == 2 && i % 4 == 0) {
          turn[side].wait_for(lock, 20);
        } else {
          turn[side].wait(lock);
        }
      }
      whose = 1 - side;
      ++passes;
      if (i % 2 == 0) lock.unlock();
      turn[1 - side].notify_one();
    }
  });
  EXPECT_EQ(passes, 8 * rounds);
}

// ---- C++ ----

template <typename M>
void CheckTimedWaits() {
  M mutex{};
  ConditionVariable cond;
  std::unique_lock<M> lock(mutex);
  const auto never = [] { return false; };
  ExpectTimesOut([&](const timespec* time) { return cond.wait_until(lock, *time); });
  ExpectGivesUpOnEveryClock([&](auto deadline) { return cond.wait_until(lock, deadline, never); });

  const int64_t start = MonotonicMicros();
  EXPECT_EQ(cond.wait_for(lock, 1000), ETIMEDOUT);
  EXPECT_TRUE(cond.wait_for(lock, 1ms) == std::cv_status::timeout);
  EXPECT_FALSE(cond.wait_for(lock, 1ms, never));
  EXPECT_GE(MonotonicMicros() - start, 3000);
  EXPECT_EQ(cond.wait_for(lock, std::numeric_limits<long>::min()), ETIMEDOUT);
  int asked = 0;
  EXPECT_TRUE(cond.wait_for(lock, -1s, [&] { return ++asked == 2; }));
}

TEST_P(CondTest, ClassTimesOutWithEitherKindOfLock) {
  RunAsCaller(CheckTimedWaits<Mutex>);
  RunAsCaller(CheckTimedWaits<bthread_mutex_t>);
}

TEST_P(CondTest, ClassWaitsForEverGivenTheLongestTimes) {
  ConditionVariable cond;
  using Lock = std::unique_lock<bthread_mutex_t>;
  bool ready = false;
  const auto is_ready = [&] { return ready; };
  const std::vector<std::function<bool(Lock&)>> waits = {
      [&](Lock& lock) { return cond.wait_for(lock, std::numeric_limits<long>::max()) == 0; },
      [&](Lock& lock) {
        return cond.wait_for(lock, std::chrono::hours::max()) == std::cv_status::no_timeout;
      },
      [&](Lock& lock) {
        return cond.wait_until(lock, std::chrono::system_clock::time_point::max(), is_ready);
      },
      [&](Lock& lock) {
        cond.wait(lock, is_ready);
        return ready;
      }};
  std::deque<Actor> waiters;
  for (const auto& wait : waits) {
    waiters.push_back(StartWaiting([&] {
      Lock lock(mutex_, std::adopt_lock);
      EXPECT_TRUE(wait(lock));
      lock.release();
    }));
  }
  const Lock lock(mutex_);
  ready = true;
  cond.notify_all();
}

}  // namespace
}  // namespace bthread::test
