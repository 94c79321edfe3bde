// The objects that count: semaphores, barriers, CountdownEvent, and once with its singleton.

#include <bthread/countdown_event.h>
#include <bthread/singleton_on_bthread_once.h>
#include <bthread/unstable.h>

#include <climits>
#include <deque>
#include <memory>
#include <stdexcept>

#include "sync_support.h"

namespace bthread::test {
namespace {

using namespace std::chrono_literals;

class SemaphoreTest : public EveryCaller {
 protected:
  int Value() {
    int value = -1;
    EXPECT_EQ(bthread_sem_getvalue(&sem_, &value), 0);
    return value;
  }

  bthread_sem_t sem_ = {};
};
FOR_EVERY_CALLER(SemaphoreTest);

TEST_P(SemaphoreTest, GivesOutAsManyUnitsAsItHas) {
  ASSERT_EQ(bthread_sem_init(&sem_, 3), 0);
  EXPECT_EQ(bthread_sem_disable_csite(&sem_), 0);
  RunAsCaller([&] {
    EXPECT_EQ(bthread_sem_wait(&sem_), 0);
    EXPECT_EQ(Value(), 2);
    EXPECT_EQ(bthread_sem_trywait(&sem_), 0);
    EXPECT_EQ(bthread_sem_timedwait(&sem_, &kLongAgo), 0);
    EXPECT_EQ(bthread_sem_trywait(&sem_), EAGAIN);
    ExpectTimesOut([&](const timespec* time) { return bthread_sem_timedwait(&sem_, time); });
    EXPECT_EQ(Value(), 0);
    EXPECT_EQ(bthread_sem_post(&sem_), 0);
    EXPECT_EQ(Value(), 1);
  });
  EXPECT_EQ(bthread_sem_destroy(&sem_), 0);
}

TEST_P(SemaphoreTest, PostsServeTheLongestWaitersAndKeepTheRest) {
  std::deque<Actor> waiters;
  for (int i = 1; i <= 4; ++i) {
    waiters.push_back(Start([&] { EXPECT_EQ(bthread_sem_wait(&sem_), 0); }));
    WaitForWaiters(&sem_, i);
  }
  EXPECT_EQ(bthread_sem_post_n(&sem_, 0), 0);
  EXPECT_EQ(bthread_sem_post_n(&sem_, 2), 0);
  EXPECT_EQ(bthread_sem_trywait(&sem_), EAGAIN);
  waiters[0].Join();
  waiters[1].Join();
  WaitForWaiters(&sem_, 2);
  EXPECT_EQ(bthread_sem_post_n(&sem_, 5), 0);
  EXPECT_EQ(Value(), 3);
}

TEST_P(SemaphoreTest, WaitLeavesAnInterruptPending) {
  ExpectUninterruptible(
      GetParam(), &sem_, [&] { return bthread_sem_timedwait(&sem_, &kEndOfTime); },
      [&] { bthread_sem_post(&sem_); });
}

// The sanitizers judge this one, and its namesakes below.
TEST_P(SemaphoreTest, MayBeFreedAsSoonAsAWaitReturns) {
  for (int i = 0; i < Scaled(400); ++i) {
    auto* sem = new bthread_sem_t();
    const Actor waiter = Start([sem] {
      EXPECT_EQ(bthread_sem_wait(sem), 0);
      delete sem;
    });
    if (i % 2 == 0) WaitForWaiters(sem, 1);
    bthread_sem_post_n(sem, 2);
  }
}

TEST_P(SemaphoreTest, BadArgumentsAndOverflowChangeNothing) {
  RunAsCaller([&] {
    for (auto* call : {bthread_sem_destroy, bthread_sem_disable_csite, bthread_sem_wait,
                       bthread_sem_trywait, bthread_sem_post}) {
      EXPECT_EQ(call(nullptr), EINVAL);
    }
    EXPECT_EQ(bthread_sem_init(nullptr, 0), EINVAL);
    EXPECT_EQ(bthread_sem_timedwait(nullptr, &kLongAgo), EINVAL);
    EXPECT_EQ(bthread_sem_post_n(nullptr, 1), EINVAL);
    EXPECT_EQ(bthread_sem_getvalue(&sem_, nullptr), EINVAL);
    EXPECT_EQ(bthread_sem_post_n(&sem_, size_t{1} << 32), EOVERFLOW);
    EXPECT_EQ(bthread_sem_post_n(&sem_, INT_MAX), 0);
    EXPECT_EQ(bthread_sem_post(&sem_), EOVERFLOW);
    EXPECT_EQ(bthread_sem_post_n(&sem_, SIZE_MAX), EOVERFLOW);
    EXPECT_EQ(bthread_sem_init(&sem_, INT_MAX + 1U), EINVAL);
    EXPECT_EQ(Value(), INT_MAX);
  });
}

TEST(SemaphoreLoadTest, TimeoutsNeitherLoseNorMakeUnits) {
  bthread_sem_t sem;
  bthread_sem_init(&sem, 3);
  std::atomic<int> inside{0};
  RunMixed(10, [&](int me) {
    for (int i = 0; i < Scaled(1000); ++i) {
      const timespec soon = MicrosFromNow(i % 30);
      if (bthread_sem_timedwait(&sem, me % 2 == 0 ? &soon : nullptr) != 0) continue;
      EXPECT_LE(++inside, 3);
      bthread_yield();
      --inside;
      bthread_sem_post(&sem);
    }
  });
  int value = 0;
  bthread_sem_getvalue(&sem, &value);
  EXPECT_EQ(value, 3);
}

// ---- Barriers ----

using BarrierTest = EveryCaller;
FOR_EVERY_CALLER(BarrierTest);

TEST(BarrierLoadTest, EachRoundHoldsEveryoneAndHasOneSerialWaiter) {
  constexpr int kParties = 7;
  const int rounds = Scaled(400);
  bthread_barrier_t barrier;
  ASSERT_EQ(bthread_barrier_init(&barrier, nullptr, kParties), 0);
  std::vector<std::array<int, kParties>> arrived(rounds);
  std::vector<int> serials(rounds);
  RunMixed(kParties, [&](int me) {
    for (int round = 0; round < rounds; ++round) {
      arrived[round][me] = 1;
      const int result = bthread_barrier_wait(&barrier);
      EXPECT_TRUE(result == 0 || result == BTHREAD_BARRIER_SERIAL_THREAD);
      if (result != 0) ++serials[round];
      for (const int other : arrived[round]) EXPECT_EQ(other, 1);
    }
  });
  EXPECT_EQ(serials, std::vector<int>(rounds, 1));
}

TEST_P(BarrierTest, WaitLeavesAnInterruptPendingAndBarsDestroy) {
  bthread_barrier_t barrier;
  bthread_barrier_init(&barrier, nullptr, 2);
  ExpectUninterruptible(
      GetParam(), &barrier, [&] { return bthread_barrier_wait(&barrier); },
      [&] {
        EXPECT_EQ(bthread_barrier_destroy(&barrier), EBUSY);
        EXPECT_EQ(bthread_barrier_wait(&barrier), BTHREAD_BARRIER_SERIAL_THREAD);
      });
}

TEST_P(BarrierTest, MayBeFreedAsSoonAsAnyWaitReturns) {
  for (int i = 0; i < Scaled(60); ++i) {
    auto* barrier = new bthread_barrier_t;
    bthread_barrier_init(barrier, nullptr, 3);
    std::atomic<bool> freed{false};
    const Body party = [&] {
      bthread_barrier_wait(barrier);
      if (freed.exchange(true, std::memory_order_relaxed)) return;
      EXPECT_EQ(bthread_barrier_destroy(barrier), 0);
      delete barrier;
    };
    const Actor second = Start(party);
    const Actor third(Caller::kBthread, party);
    party();
  }
}

TEST(BarrierInputTest, BadArgumentsAreRefused) {
  bthread_barrier_t barrier = {};
  EXPECT_EQ(bthread_barrier_wait(&barrier), EINVAL);
  EXPECT_EQ(bthread_barrier_init(&barrier, nullptr, 1), 0);
  EXPECT_EQ(bthread_barrier_init(&barrier, nullptr, 0), EINVAL);
  EXPECT_EQ(bthread_barrier_init(&barrier, nullptr, UINT_MAX), EINVAL);
  EXPECT_EQ(bthread_barrier_wait(&barrier), BTHREAD_BARRIER_SERIAL_THREAD);
  EXPECT_EQ(bthread_barrier_destroy(&barrier), 0);
  EXPECT_EQ(bthread_barrier_wait(&barrier), EINVAL);
  EXPECT_EQ(bthread_barrier_init(nullptr, nullptr, 1), EINVAL);
  EXPECT_EQ(bthread_barrier_wait(nullptr), EINVAL);
  EXPECT_EQ(bthread_barrier_destroy(nullptr), EINVAL);
}

// ---- CountdownEvent ----

using CountdownTest = EveryCaller;
FOR_EVERY_CALLER(CountdownTest);

TEST_P(CountdownTest, WaitsEndWhileTheCountIsNotPositive) {
  RunAsCaller([] {
    CountdownEvent event(0);
    EXPECT_EQ(event.wait(), 0);
    event.add_count(2);
    event.signal();
    ExpectTimesOut([&](const timespec* time) { return event.timed_wait(*time); });
    ExpectGivesUpOnEveryClock([&](auto deadline) { return event.wait_until(deadline); });
    event.signal(3);
    EXPECT_EQ(event.timed_wait(kLongAgo), 0);
    event.add_count(2);
    EXPECT_TRUE(event.wait_for(-1s));
    event.reset();
    EXPECT_FALSE(event.wait_for(100us));
  });
}

TEST_P(CountdownTest, ReachingZeroReleasesEveryWaiterEvenIfTheCountRisesAgain) {
  CountdownEvent event(2);
  for (const bool by_reset : {false, true}) {
    const Actor first = Start([&] { EXPECT_EQ(event.wait(), 0); });
    const Actor second = Start([&] { EXPECT_TRUE(event.wait_for(std::chrono::hours::max())); });
    WaitForWaiters(&event, 2);
    event.signal();
    WaitForWaiters(&event, 2);
    InBthread([&] {
      by_reset ? event.reset(0) : event.signal(1, true);
      event.add_count(2);
      bthread_flush();
    });
  }
}

TEST_P(CountdownTest, WaitLeavesAnInterruptPending) {
  CountdownEvent event;
  ExpectUninterruptible(
      GetParam(), &event, [&] { return event.timed_wait(kEndOfTime); }, [&] { event.signal(); });
}

TEST_P(CountdownTest, WaiterSeesEverySignallersWorkAndMayFreeTheEvent) {
  RunAsCaller([] {
    for (int i = 0; i < Scaled(200); ++i) {
      auto event = std::make_unique<CountdownEvent>(4);
      std::array<int, 4> work{};
      const std::vector<bthread_t> signallers = SpawnMany(4, [&work, raw = event.get()](int me) {
        work[me] = 1;
        raw->signal();
      });
      EXPECT_EQ(event->wait(), 0);
      event.reset();
      EXPECT_EQ(work, (std::array<int, 4>{1, 1, 1, 1}));
      Join(signallers);
    }
  });
}

// ---- Once ----

// A routine takes no argument, so each test puts its own here.
Body g_routine;
void Routine() { g_routine(); }

using OnceTest = EveryCaller;
FOR_EVERY_CALLER(OnceTest);

TEST_P(OnceTest, OthersWaitUntilTheRoutineHasReturned) {
  bthread_once_t once;
  CountdownEvent entered;
  CountdownEvent leave;
  int runs = 0;
  g_routine = [&] {
    entered.signal();
    leave.wait();
    ++runs;
  };
  const Actor first = Start([&] { EXPECT_EQ(bthread_once(&once, Routine), 0); });
  entered.wait();
  ExpectUninterruptible(
      GetParam(), &once, [&] { return bthread_once(&once, Routine); }, [&] { leave.signal(); });
  EXPECT_EQ(bthread_once(&once, Routine), 0);
  EXPECT_EQ(runs, 1);
}

TEST_P(OnceTest, RoutineThatThrowsOrExitsLetsAWaiterRunIt) {
  for (const bool exits : {false, true}) {
    bthread_once_t once = BTHREAD_ONCE_INIT;
    std::atomic<int> runs{0};
    g_routine = [&] {
      if (++runs > 1) return;
      WaitForWaiters(&once, 2);
      if (exits) bthread_exit(nullptr);
      throw std::runtime_error("first attempt");
    };
    const Actor first = Start([&] {
      try {
        bthread_once(&once, Routine);
        ADD_FAILURE() << "it returned";
      } catch (const std::runtime_error&) {
        EXPECT_FALSE(exits);
      }
    });
    WaitUntil([&] { return runs == 1; });
    Join(SpawnMany(2, [&](int /*me*/) { EXPECT_EQ(bthread_once(&once, Routine), 0); }));
    EXPECT_EQ(runs, 2);
  }
}

TEST(OnceInputTest, NullIsRefusedAndUsesNothingUp) {
  bthread_once_t once;
  int runs = 0;
  g_routine = [&] { ++runs; };
  EXPECT_EQ(bthread_once(nullptr, Routine), EINVAL);
  EXPECT_EQ(bthread_once(&once, nullptr), EINVAL);
  EXPECT_EQ(bthread_once(&once, Routine), 0);
  EXPECT_EQ(runs, 1);
}

struct SlowToMake {
  SlowToMake() {
    bthread_usleep(2000);
    ++made;
  }
  static inline int made = 0;
};

TEST(SingletonTest, IsMadeOnceThoughItsConstructorParks) {
  std::array<SlowToMake*, 20> seen{};
  RunMixed(seen.size(), [&](int me) {
    seen[me] = get_leaky_singleton<SlowToMake>();
    EXPECT_EQ(SlowToMake::made, 1);
  });
  for (SlowToMake* instance : seen) EXPECT_EQ(instance, get_leaky_singleton<SlowToMake>());
  EXPECT_EQ(*get_leaky_singleton<int>(), 0);
}

}  // namespace
}  // namespace bthread::test
