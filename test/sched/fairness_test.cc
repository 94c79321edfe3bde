// Each test keeps every worker busy in some way for as long as a victim has not run, so starvation
// shows as a time-out.

#include <atomic>

#include "sched/work_stealing_queue.h"
#include "support/test_support.h"

namespace bthread::test {
namespace {

enum class Load { kRespawning, kSlowRespawning, kYielding, kSpawnAndJoin, kPingPong };

class Fairness : public testing::TestWithParam<Load> {
 protected:
  ~Fairness() override {
    stop_ = true;
    WaitUntil([this] { return busy_ == 0; });
  }

  // From a bthread, this buries what that worker has queued.
  void KeepWorkersBusy() {
    const int count = 3 * std::min(bthread_getconcurrency(), 4);
    busy_ += count;
    for (int i = 0; i < count; ++i) Spawn([this] { Work(); });
  }

 private:
  void Work() {
    if (GetParam() == Load::kSlowRespawning) {
      for (const int64_t start = MonotonicMicros(); MonotonicMicros() - start < 1200;) {
      }
    }
    if (GetParam() <= Load::kSlowRespawning && !stop_) {
      Spawn([this] { Work(); });
      return;
    }
    if (GetParam() == Load::kPingPong) PingPong();
    while (!stop_) GetParam() == Load::kYielding ? void(bthread_yield()) : Join(Spawn([] {}));
    --busy_;
  }

  void PingPong() {
    bthread_mutex_t mutex = BTHREAD_MUTEX_INITIALIZER;
    bthread_cond_t cond = BTHREAD_COND_INITIALIZER;
    Join(SpawnMany(2, [&](int) {
      bthread_mutex_lock(&mutex);
      while (bthread_cond_signal(&cond) == 0 && !stop_) bthread_cond_wait(&cond, &mutex);
      bthread_cond_signal(&cond);
      bthread_mutex_unlock(&mutex);
    }));
  }

  std::atomic<bool> stop_{false};
  std::atomic<int> busy_{0};
};

INSTANTIATE_TEST_SUITE_P(, Fairness,
                         testing::Values(Load::kRespawning, Load::kSlowRespawning, Load::kYielding,
                                         Load::kSpawnAndJoin, Load::kPingPong));

TEST_P(Fairness, OldLocalTasksRun) {
  std::atomic<int> ran{0};
  InBthread([&] {
    const auto old = SpawnMany(50, [&](int) { ++ran; });
    KeepWorkersBusy();
    Join(old);
  });
  EXPECT_EQ(ran, 50);
}

TEST_P(Fairness, RemoteTasksSleepersYieldersAndPinnedTasksRun) {
  KeepWorkersBusy();
  std::atomic<int> finished{0};
  for (const unsigned flag : {0U, BTHREAD_PINNED}) {
    const bthread_attr_t attr = BTHREAD_ATTR_NORMAL | flag;
    Join(SpawnMany(
        4,
        [&](int) {
          for (int i = 0; i < 3; ++i) finished += bthread_usleep(500) + bthread_yield() + 1;
        },
        &attr));
  }
  EXPECT_EQ(finished, 24);
}

// With turns of about a time slice, a pinned task's ticks could fall in step with the slices.
TEST(Handoff, LockWaiterRunsBesidePinnedAndOrdinaryYielders) {
  std::atomic<bool> done{false};
  const auto compute = [&](int) {
    while (!done) {
      for (const int64_t start = MonotonicMicros(); MonotonicMicros() - start < 50;) {
      }
      bthread_yield();
    }
  };
  const bthread_attr_t pinned = BTHREAD_ATTR_NORMAL | BTHREAD_PINNED;
  const auto at_home = SpawnMany(1, compute, &pinned);
  const auto ordinary = SpawnMany(2, compute);
  int count = 0;
  Mutex mutex;
  Join(SpawnMany(4, [&](int) {
    for (int i = 0; i < 10; ++i) {
      const std::lock_guard<Mutex> lock(mutex);
      count += 1 + bthread_yield();
    }
  }));
  done = true;
  Join(at_home);
  Join(ordinary);
  EXPECT_EQ(count, 40);
}

TEST(Yield, LoopWaitingForAChildLetsItRun) {
  Join(SpawnMany(40, [](int) {
    std::atomic<bool> ran{false};
    const bthread_t child = Spawn([&] { ran = true; });
    while (!ran) EXPECT_EQ(bthread_yield(), 0);
    Join(child);
  }));
}

TEST(TaskTree, RunsDepthFirstOnFewStacks) {
  std::atomic<int> live{0};
  std::atomic<int> leaves{0};
  std::atomic<int> peak{0};
  const int depth = UnderSanitizer() || UnderEmulator() ? 3 : 5;
  std::function<void(int)> grow = [&](int level) {
    if (level == depth) return void(++leaves);
    if (const int now = ++live; now > peak) peak = now;
    Join(SpawnMany(8, [&, level](int) { grow(level + 1); }));
    --live;
  };
  InBthread([&] { grow(0); });
  EXPECT_EQ(leaves, 1 << (3 * depth));
  if (depth == 5) {
    EXPECT_LT(peak, 2000);  // Breadth first would hold all 4,681 inner nodes.
  }
}

TEST(WorkStealingQueue, OwnerTakesFromEitherEndAndItIsBounded) {
  internal::WorkStealingQueue<int*> queue;
  ASSERT_TRUE(queue.Init(3));
  std::vector<int> items(5);
  for (int i = 0; i < 5; ++i) EXPECT_EQ(queue.Push(&items[i]), i < 4);
  EXPECT_EQ(queue.PopNewest(), &items[3]);
  EXPECT_EQ(queue.thief().Steal(), items.data());
  EXPECT_EQ(queue.PopOldest(), &items[1]);
  EXPECT_EQ(queue.PopNewest(), &items[2]);
  EXPECT_EQ(queue.PopNewest(), nullptr);
  EXPECT_EQ(queue.thief().Steal(), nullptr);
}

}  // namespace
}  // namespace bthread::test
