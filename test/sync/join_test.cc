// Joining one bthread, and lists of them.

#include <bthread/countdown_event.h>

#include <algorithm>

#include "sync/live_set.h"
#include "sync_support.h"

namespace bthread::test {
namespace {

constexpr bthread_t kNeverIssued = ~bthread_t{0};

// Waits for the event, and gives its address as the result.
void* ReturnAfter(void* event) {
  static_cast<CountdownEvent*>(event)->wait();
  return event;
}
void* ExitAfter(void* event) { bthread_exit(ReturnAfter(event)); }

bthread_t StartWith(bthread_attr_t attr, void* (*fn)(void*), void* arg) {
  bthread_t tid = 0;
  EXPECT_EQ(bthread_start_background(&tid, &attr, fn, arg), 0);
  return tid;
}

bthread_t StartJoinable(CountdownEvent* event) {
  return StartWith(BTHREAD_ATTR_NORMAL | BTHREAD_JOINABLE, ReturnAfter, event);
}

void* ResultOf(bthread_t tid) {
  void* result = &result;
  EXPECT_EQ(bthread_join(tid, &result), 0);
  return result;
}

void WaitUntilEnded(bthread_t tid) {
  WaitUntil([tid] { return bthread_stopped(tid) == 1; });
}

using JoinTest = EveryCaller;
FOR_EVERY_CALLER(JoinTest);

TEST_P(JoinTest, EveryJoinerWaitsAndSeesTheWrites) {
  CountdownEvent leave;
  int written = 0;
  const bthread_t target = Spawn([&] {
    leave.wait();
    written = 1;
  });
  const auto join = [&](int /*me*/) {
    EXPECT_EQ(ResultOf(target), nullptr);
    EXPECT_EQ(written, 1);
  };
  const Actor joiner = Start([&] { join(0); });
  const std::vector<bthread_t> others = SpawnMany(Scaled(500), join);
  for (const bthread_t other : others) WaitUntilParked(other);
  leave.signal();
  Join(others);
  RunAsCaller([&] { join(0); });
}

TEST_P(JoinTest, BadIdsAreRefused) {
  RunAsCaller([] {
    const bthread_t ended = Spawn([] {});
    Join(ended);
    void* result = &result;
    for (const bthread_t tid :
         {INVALID_BTHREAD, bthread_self(), kNeverIssued, ended + (bthread_t{1} << 60)}) {
      EXPECT_EQ(bthread_join(tid, &result), EINVAL);
      EXPECT_EQ(bthread_detach(tid), EINVAL);
    }
    EXPECT_EQ(result, &result);
  });
}

TEST_P(JoinTest, StaleIdDoesNotWaitForALaterBthread) {
  RunAsCaller([] {
    const std::vector<bthread_t> ended = SpawnMany(100, [](int /*me*/) {});
    Join(ended);
    CountdownEvent leave;
    const std::vector<bthread_t> later = SpawnMany(200, [&](int /*me*/) { leave.wait(); });
    for (const bthread_t tid : ended) EXPECT_EQ(ResultOf(tid), nullptr);
    leave.signal();
    Join(later);
  });
}

TEST_P(JoinTest, WaitLeavesAnInterruptPending) {
  if (GetParam() == Caller::kPlainThread) return;  // It has no id to interrupt.
  CountdownEvent leave;
  const bthread_t target = StartJoinable(&leave);
  const Actor joiner = Start([&] {
    EXPECT_EQ(ResultOf(target), &leave);
    std::atomic<int> word{0};
    EXPECT_EQ(butex_wait(&word, 0, nullptr), -1);
    EXPECT_EQ(errno, EINTR);
  });
  WaitUntilParked(joiner.tid());
  EXPECT_EQ(bthread_interrupt(joiner.tid()), 0);
  leave.signal();
}

TEST_P(JoinTest, OnlyAJoinableResultIsKeptAndOnlyForOneJoin) {
  RunAsCaller([] {
    CountdownEvent open(0);
    for (const bthread_attr_t& attr : {BTHREAD_ATTR_NORMAL, BTHREAD_ATTR_PTHREAD}) {
      for (auto* fn : {ReturnAfter, ExitAfter}) {
        EXPECT_EQ(ResultOf(StartWith(attr, fn, &open)), nullptr);
        const bthread_t tid = StartWith(attr | BTHREAD_JOINABLE, fn, &open);
        WaitUntilEnded(tid);
        Join(SpawnMany(200, [](int /*me*/) {}));  // They would reuse its slot.
        EXPECT_EQ(ResultOf(tid), &open);
        EXPECT_EQ(ResultOf(tid), nullptr);
        EXPECT_EQ(bthread_detach(tid), EINVAL);
      }
    }
  });
}

TEST_P(JoinTest, DetachDropsTheResultBeforeOrAfterTheEnd) {
  RunAsCaller([] {
    CountdownEvent leave;
    const bthread_t early = StartJoinable(&leave);
    const bthread_t late = StartJoinable(&leave);
    const bthread_t plain = StartWith(BTHREAD_ATTR_NORMAL, ReturnAfter, &leave);
    EXPECT_EQ(bthread_detach(early), 0);
    EXPECT_EQ(bthread_detach(early), EINVAL);
    EXPECT_EQ(bthread_detach(plain), EINVAL);
    leave.signal();
    WaitUntilEnded(late);
    EXPECT_EQ(bthread_detach(late), 0);
    for (const bthread_t tid : {early, late, plain}) EXPECT_EQ(ResultOf(tid), nullptr);
  });
}

TEST(JoinLoadTest, RacingJoinsAndDetachesTakeEachResultOnce) {
  CountdownEvent go;
  std::vector<bthread_t> targets(Scaled(1000));
  for (bthread_t& tid : targets) tid = StartJoinable(&go);
  std::atomic<size_t> taken{0};
  RunMixed(5, [&](int me) {
    if (me == 4) go.signal();
    for (const bthread_t tid : targets) {
      if (me == 4 ? bthread_detach(tid) == 0 : ResultOf(tid) == &go) ++taken;
    }
  });
  EXPECT_EQ(taken, targets.size());
}

// ---- Lists ----

using ListTest = EveryCaller;
FOR_EVERY_CALLER(ListTest);

TEST_P(ListTest, StopsAndJoinsEveryLiveMemberAmongTheEnded) {
  RunAsCaller([] {
    bthread_list_t list;
    ASSERT_EQ(bthread_list_init(&list, 0, 0), 0);
    const bthread_t ended = Spawn([] {});
    Join(ended);
    std::atomic<int> stopped{0};
    for (int i = 0; i < 100; ++i) {
      const bthread_t sleeper = Spawn([&] {
        if (bthread_usleep(UINT64_MAX) != 0 && errno == ESTOP) ++stopped;
      });
      for (const bthread_t tid : {ended, sleeper}) EXPECT_EQ(bthread_list_add(&list, tid), 0);
    }
    EXPECT_EQ(bthread_list_stop(&list), 0);
    EXPECT_EQ(bthread_list_join(&list), 0);
    EXPECT_EQ(stopped, 100);
    bthread_list_destroy(&list);
  });
}

TEST_P(ListTest, JoinTakesTheResultOfAMemberThatEndedLongAgo) {
  RunAsCaller([] {
    bthread_list_t list;
    bthread_list_init(&list, 0, 0);
    CountdownEvent open(0);
    const bthread_t joinable = StartJoinable(&open);
    const bthread_t ended = Spawn([] {});
    WaitUntilEnded(joinable);
    Join(ended);
    bthread_list_add(&list, joinable);
    for (int i = 0; i < 100; ++i) bthread_list_add(&list, ended);
    EXPECT_EQ(bthread_list_join(&list), 0);
    EXPECT_EQ(bthread_detach(joinable), EINVAL);
    bthread_list_destroy(&list);
  });
}

TEST(ListInputTest, NullDestroyedAndInventedAreRefused) {
  const bthread_t ended = Spawn([] {});
  Join(ended);
  bthread_list_t list;
  EXPECT_EQ(bthread_list_init(nullptr, 0, 0), EINVAL);
  EXPECT_EQ(bthread_list_init(&list, 0, 0), 0);
  EXPECT_EQ(bthread_list_add(&list, INVALID_BTHREAD), EINVAL);
  EXPECT_EQ(bthread_list_add(&list, kNeverIssued), EINVAL);
  EXPECT_EQ(bthread_list_add(&list, ended), 0);
  for (bthread_list_t* bad : {&list, &list, static_cast<bthread_list_t*>(nullptr)}) {
    bthread_list_destroy(bad);
    EXPECT_EQ(bthread_list_add(bad, ended), EINVAL);
    EXPECT_EQ(bthread_list_stop(bad), EINVAL);
    EXPECT_EQ(bthread_list_join(bad), EINVAL);
  }
}

TEST(LiveSetTest, WorkAndMemoryFollowTheLiveIds) {
  constexpr int kAdds = 50000;
  internal::LiveSet<int> set;
  int next = 0;
  for (const int window : {1023, 4096, 3}) {
    int checks = 0;
    const auto is_live = [&](int id) {
      ++checks;
      return id >= next - window;
    };
    for (int i = 0; i < kAdds; ++i, ++next) ASSERT_TRUE(set.Add(next, is_live));
    EXPECT_LE(checks, 3 * kAdds);
    EXPECT_LE(set.capacity(), 8U * window + 16);
    EXPECT_EQ(std::count_if(set.begin(), set.end(), is_live), window);
    EXPECT_TRUE(std::is_sorted(set.begin(), set.end()));
  }
  set.Release();
  EXPECT_EQ(set.begin(), set.end());
}

}  // namespace
}  // namespace bthread::test
