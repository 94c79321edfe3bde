// The order in which threads with a real-time priority are woken.

#include <pthread.h>

#include <array>
#include <deque>
#include <string>
#include <thread>
#include <utility>

#include "sync_support.h"

namespace bthread::test {
namespace {

using internal::QueuedWaiter;

// In order of arrival, under the names a to g. 0 is a bthread.
constexpr std::array kPriorities{0, 2, 5, 0, 3, 5, 1};
constexpr const char* kOrderOfWaking = "cfebgad";

bool TakePriority(int priority) {
  const sched_param parameters{priority};
  return pthread_setschedparam(pthread_self(), SCHED_FIFO, &parameters) == 0;
}

class PriorityTest : public testing::Test {
 protected:
  void SetUp() override {
    bool permitted = false;
    std::thread([&] { permitted = TakePriority(5); }).join();
    if (!permitted) GTEST_SKIP() << "a real-time priority takes a privilege";
  }

  // `wait` returns with the mutex held.
  void StartWaiter(size_t index, const Body& wait) {
    const int priority = kPriorities[index];
    waiters_.emplace_back(priority == 0 ? Caller::kBthread : Caller::kPlainThread,
                          [this, priority, index, wait] {
                            EXPECT_TRUE(priority == 0 || TakePriority(priority));
                            wait();
                            order_ += static_cast<char>('a' + index);
                            bthread_mutex_unlock(&mutex_);
                          });
  }

  template <typename Condition>
  void WaitUnderMutexUntil(Condition condition) {
    WaitUntil([&] {
      const std::lock_guard<bthread_mutex_t> guard(mutex_);
      return condition();
    });
  }

  bthread_mutex_t mutex_ = BTHREAD_MUTEX_INITIALIZER;
  std::string order_;
  std::vector<Actor> waiters_;
};

TEST_F(PriorityTest, MutexGoesToTheHighest) {
  bthread_mutex_lock(&mutex_);
  for (size_t i = 0; i < kPriorities.size(); ++i) {
    StartWaiter(i, [this] { bthread_mutex_lock(&mutex_); });
    WaitForWaiters(&mutex_, static_cast<int>(i) + 1);
  }
  bthread_mutex_unlock(&mutex_);
  waiters_.clear();
  EXPECT_EQ(order_, kOrderOfWaking);
}

TEST_F(PriorityTest, WriteLockGoesToTheHighest) {
  for (const int kind : {PTHREAD_RWLOCK_PREFER_READER_NP, PTHREAD_RWLOCK_PREFER_WRITER_NP}) {
    bthread_rwlockattr_t attr;
    bthread_rwlock_t lock;
    bthread_rwlockattr_init(&attr);
    ASSERT_EQ(bthread_rwlockattr_setkind_np(&attr, kind), 0);
    bthread_rwlock_init(&lock, &attr);
    bthread_rwlock_wrlock(&lock);
    for (size_t i = 0; i < kPriorities.size(); ++i) {
      StartWaiter(i, [&] {
        bthread_rwlock_wrlock(&lock);
        bthread_mutex_lock(&mutex_);
        bthread_rwlock_unlock(&lock);
      });
      WaitForWaiters(&lock, static_cast<int>(i) + 1);
    }
    bthread_rwlock_unlock(&lock);
    waiters_.clear();
    EXPECT_EQ(std::exchange(order_, ""), kOrderOfWaking);
  }
}

// The first waiter is a bthread, which waits outside the queue.
TEST_F(PriorityTest, SignalGoesToTheHighest) {
  bthread_cond_t cond = BTHREAD_COND_INITIALIZER;
  size_t waiting = 0;
  for (size_t i = 0; i < kPriorities.size(); ++i) {
    StartWaiter(i, [&] {
      bthread_mutex_lock(&mutex_);
      ++waiting;
      bthread_cond_wait(&cond, &mutex_);
    });
    WaitUnderMutexUntil([&] { return waiting > i; });
  }
  for (size_t i = 0; i < kPriorities.size(); ++i) {
    bthread_cond_signal(&cond);
    WaitUnderMutexUntil([&] { return order_.size() > i; });
  }
  waiters_.clear();
  EXPECT_EQ(order_, kOrderOfWaking);
}

TEST(WaitOrderTest, GoingToTheFrontPassesOnlyEquals) {
  struct Arrival {
    uint8_t priority;
    bool at_front;
  };
  constexpr std::array<Arrival, 8> kArrivals{{{0, false},
                                              {3, false},
                                              {0, true},
                                              {3, true},
                                              {1, true},
                                              {7, false},
                                              {0, false},
                                              {3, false}}};
  const int object = 0;
  std::deque<QueuedWaiter> waiters;
  internal::WaitShard* shard = internal::WaitShard::Of(&object);
  const internal::SpinGuard guard(shard->lock());
  for (const Arrival& arrival : kArrivals) {
    QueuedWaiter& waiter = waiters.emplace_back(internal::WaitReason::kMutex, &object);
    waiter.note = 'a' + waiters.size() - 1;
    waiter.priority = arrival.priority;
    shard->Insert(&object, &waiter, arrival.at_front);
  }
  std::string order;
  while (QueuedWaiter* first = *shard->Find(&object)) {
    order += static_cast<char>(first->note);
    shard->Remove(shard->Find(&object), first);
  }
  EXPECT_EQ(order, "fdbhecag");
}

}  // namespace
}  // namespace bthread::test
