// The butex, and through it the wait table.

#include <bthread/butex.h>
#include <bthread/unstable.h>

#include <deque>
#include <memory>
#include <set>

#include "sync_support.h"

namespace bthread::test {
namespace {

using Word = std::atomic<int>;

int WaitError(void* butex, int expected, const timespec* abstime) {
  return butex_wait(butex, expected, abstime) == 0 ? 0 : errno;
}

class ButexTest : public EveryCaller {
 protected:
  ~ButexTest() override { butex_destroy(word_); }

  // Returns once the new waiter is one of `total` on the butex.
  Actor StartWaiter(void* butex, int total, bool prepend = false) {
    Actor waiter = Start([=] { EXPECT_EQ(butex_wait(butex, 0, &kEndOfTime, prepend), 0); });
    WaitForWaiters(butex, total);
    return waiter;
  }

  Word* const word_ = butex_create_checked<Word>();
};
FOR_EVERY_CALLER(ButexTest);

TEST_P(ButexTest, WaitChecksTheWordBeforeTheTime) {
  RunAsCaller([&] {
    EXPECT_EQ(WaitError(word_, 1, nullptr), EWOULDBLOCK);
    EXPECT_EQ(WaitError(word_, 1, &kLongAgo), EWOULDBLOCK);
    ExpectTimesOut([&](const timespec* time) { return WaitError(word_, 0, time); });
  });
  EXPECT_EQ(butex_wake_all(word_), 0);
}

// Joining any waiter but the one that should have been woken would hang.
TEST_P(ButexTest, WakesGoFirstComeFirstAndCount) {
  std::deque<Actor> waiters;
  for (int i = 1; i <= 5; ++i) waiters.push_back(StartWaiter(word_, i));
  waiters.push_front(StartWaiter(word_, 6, true));
  EXPECT_EQ(butex_wake(word_), 1);
  waiters[0].Join();
  EXPECT_EQ(butex_wake_n(word_, 2), 2);
  waiters[1].Join();
  waiters[2].Join();
  EXPECT_EQ(butex_wake_n(word_, 0), 3);
  EXPECT_EQ(butex_wake(word_), 0);
}

TEST_P(ButexTest, WakeExceptLeavesOnlyThatBthread) {
  Actor before = StartWaiter(word_, 1);
  const bthread_t excluded = Spawn([&] { EXPECT_EQ(WaitError(word_, 0, nullptr), 0); });
  WaitForWaiters(word_, 2);
  Actor after = StartWaiter(word_, 3);
  EXPECT_EQ(butex_wake_except(word_, excluded), 2);
  before.Join();
  after.Join();
  const Actor last = StartWaiter(word_, 2);
  EXPECT_EQ(butex_wake_except(word_, INVALID_BTHREAD), 2);
  Join(excluded);
}

TEST_P(ButexTest, RequeueWakesOneAndMovesTheRestToTheBack) {
  Word target{0};
  Actor resident = StartWaiter(&target, 1);
  std::deque<Actor> waiters;
  for (int i = 1; i <= 4; ++i) waiters.push_back(StartWaiter(word_, i));
  EXPECT_EQ(butex_requeue(word_, word_), 1);
  waiters[0].Join();
  EXPECT_EQ(butex_requeue(word_, &target), 1);
  waiters[1].Join();
  EXPECT_EQ(butex_requeue(word_, &target), 0);
  for (Actor* next : {&resident, &waiters[2], &waiters[3]}) {
    EXPECT_EQ(butex_wake(&target), 1);
    next->Join();
  }
}

TEST_P(ButexTest, InterruptEndsTheCurrentOrNextWaitOnceEvenAfterARequeue) {
  if (GetParam() == Caller::kPlainThread) return;  // It has no id to interrupt.
  Word target{0};
  const Actor first = StartWaiter(word_, 1);
  Actor moved = Start([&] {
    EXPECT_EQ(WaitError(word_, 0, nullptr), EINTR);
    bthread_interrupt(bthread_self());
    EXPECT_EQ(WaitError(word_, 1, nullptr), EWOULDBLOCK);
    EXPECT_EQ(WaitError(word_, 0, nullptr), EINTR);
    const timespec soon = MicrosFromNow(500);
    EXPECT_EQ(WaitError(word_, 0, &soon), ETIMEDOUT);
  });
  WaitForWaiters(word_, 2);
  butex_requeue(word_, &target);
  bthread_interrupt(moved.tid());
  moved.Join();
  EXPECT_TRUE(internal::WaitQueue(&target).empty());
}

TEST_P(ButexTest, CCallsAreTheSameAndNosignalWakesRunAfterAFlush) {
  void* other = bthread_butex_create();
  const std::vector<bthread_t> waiters =
      SpawnMany(5, [&](int /*me*/) { EXPECT_EQ(bthread_butex_wait(word_, 0, nullptr, 0), 0); });
  WaitForWaiters(word_, 5);
  RunAsCaller([&] {
    EXPECT_EQ(bthread_butex_wake(word_, 1), 1);
    EXPECT_EQ(bthread_butex_requeue(word_, other), 1);
    EXPECT_EQ(bthread_butex_wake_n(other, 1, 1), 1);
    EXPECT_EQ(bthread_butex_wake_all(other, 1), 2);
    EXPECT_EQ(bthread_butex_wake_except(other, 0), 0);
    bthread_flush();
    Join(waiters);
  });
  bthread_butex_destroy(other);
}

TEST(ButexInputTest, NullIsRefused) {
  Word word{0};
  errno = 0;
  for (const int result :
       {butex_wait(nullptr, 0, nullptr), butex_wake(nullptr), butex_wake_n(nullptr, 1),
        butex_wake_all(nullptr), butex_wake_except(nullptr, 0), butex_requeue(&word, nullptr),
        butex_requeue(nullptr, &word)}) {
    EXPECT_EQ(result, -1);
  }
  EXPECT_EQ(errno, EINVAL);
  butex_destroy(nullptr);
}

TEST(ButexPoolTest, MemoryIsReusedAndOutlivesADestroy) {
  Word* first = butex_create_checked<Word>();
  first->store(7);
  butex_destroy(first);
  butex_destroy(first);
  first->fetch_add(1);
  EXPECT_EQ(butex_wake_all(first), 0);

  std::set<void*> words;
  for (int i = 0; i < 1000; ++i) {
    Word* word = butex_create_checked<Word>();
    EXPECT_EQ(*word, 0);
    words.insert(word);
  }
  EXPECT_EQ(words.size(), 1000U);
  EXPECT_EQ(words.count(first), 1U);
  InBthread([&] {
    for (void* word : words) butex_destroy(word);
  });
}

// Each wait has one outcome, so the wakers' count and the waiters' must agree.
TEST(ButexLoadTest, WakesRequeuesTimeoutsAndInterruptsHaveOneWinner) {
  std::array<Word, 2> words{};
  std::array<std::atomic<bthread_t>, 8> tids{};
  std::atomic<int> waiting{6};
  std::atomic<int> balance{0};
  RunMixed(8, [&](int me) {
    if (me < 6) {
      tids[me] = bthread_self();
      for (int i = 0; i < Scaled(600); ++i) {
        const timespec soon = MicrosFromNow(i % 60);
        if (butex_wait(&words[i % 2], 0, &soon) == 0) --balance;
      }
      --waiting;
      return;
    }
    for (int i = 0; waiting > 0; ++i) {
      balance += butex_requeue(&words[me % 2], &words[1 - me % 2]);
      if (i % 3 == 0) balance += butex_wake_all(&words[i % 2]);
      if (i % 5 == 0) bthread_interrupt(tids[i % 6]);
      bthread_usleep(i % 20);
    }
  });
  EXPECT_EQ(balance, 0);
}

TEST(WaitTableTest, EachOfManyBthreadsIsWokenByItsOwnWord) {
  const int count = Scaled(8000);
  std::vector<Word> words(count);
  const std::vector<bthread_t> waiters = SpawnMany(
      count,
      [&](int me) {
        EXPECT_EQ(butex_wait(&words[me], 0, nullptr), 0);
        EXPECT_EQ(words[me], 1);
      },
      &BTHREAD_ATTR_SMALL);
  for (Word& word : words) WaitForWaiters(&word, 1);
  for (Word& word : words) {
    word = 1;
    EXPECT_EQ(butex_wake_all(&word), 1);
  }
  Join(waiters);
}

// These waiters are put straight into the table, with no thread behind them. The table grows as
// they come and shrinks as they go, and the second round starts from what the first left.
TEST(WaitTableTest, FindsEveryWaiterAmongVeryManyWords) {
  const int count = Scaled(200000);
  const std::vector<int> words(count);
  std::deque<internal::QueuedWaiter> waiters;
  for (int i = 0; i < 2 * count; ++i) waiters.emplace_back(internal::WaitReason::kButex, nullptr);
  for (int round = 0; round < 2; ++round) {
    for (int i = 0; i < 2 * count; ++i) {
      internal::WaitShard* shard = internal::WaitShard::Of(&words[i % count]);
      const internal::SpinGuard guard(shard->lock());
      shard->Insert(&words[i % count], &waiters[i], false);
    }
    int misplaced = 0;
    for (int i = 0; i < 2 * count; ++i) {
      internal::WaitQueue queue(&words[i % count]);
      if (queue.WakeOne() != &waiters[i] || queue.empty() != (i >= count)) ++misplaced;
    }
    EXPECT_EQ(misplaced, 0);
  }
}

}  // namespace
}  // namespace bthread::test
