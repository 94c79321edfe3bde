#include <bthread/rwlock.h>

#include <cstring>
#include <deque>
#include <shared_mutex>

#include "sync_support.h"

namespace bthread::test {
namespace {

using namespace std::chrono_literals;

constexpr std::array<int, 3> kKinds = {PTHREAD_RWLOCK_PREFER_READER_NP,
                                       PTHREAD_RWLOCK_PREFER_WRITER_NP,
                                       PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP};

void InitAs(bthread_rwlock_t* lock, int kind) {
  bthread_rwlockattr_t attr;
  ASSERT_EQ(bthread_rwlockattr_init(&attr), 0);
  ASSERT_EQ(bthread_rwlockattr_setkind_np(&attr, kind), 0);
  ASSERT_EQ(bthread_rwlock_init(lock, &attr), 0);
  ASSERT_EQ(bthread_rwlockattr_destroy(&attr), 0);
}

// How the lock is held: 'r', 'w', or '-' if it is free. Nobody may be waiting.
char HeldAs(bthread_rwlock_t* lock) {
  const bool free = bthread_rwlock_trywrlock(lock) == 0;
  if (!free && bthread_rwlock_tryrdlock(lock) != 0) return 'w';
  EXPECT_EQ(bthread_rwlock_unlock(lock), 0);
  return free ? '-' : 'r';
}

class RWLockTest : public EveryCaller {
 protected:
  // Starts a caller that takes the lock, notes its name and unlocks; returns once it is waiting.
  void Enqueue(char name, bool read) {
    actors_.push_back(Start([this, name, read] {
      const std::lock_guard<bthread_rwlock_t> guard(lock_, read);
      const std::lock_guard<Mutex> order_guard(order_mutex_);
      order_ += name;
    }));
    WaitForWaiters(&lock_, static_cast<int>(actors_.size()));
  }

  std::string UnlockAndGetOrder() {
    EXPECT_EQ(bthread_rwlock_unlock(&lock_), 0);
    actors_.clear();
    return std::exchange(order_, "");
  }

  bthread_rwlock_t lock_ = BTHREAD_RWLOCK_INITIALIZER;

 private:
  Mutex order_mutex_;
  std::string order_;
  std::deque<Actor> actors_;
};
FOR_EVERY_CALLER(RWLockTest);

TEST_P(RWLockTest, ReadersShareAndWritersExclude) {
  const auto timed_read = [&](const timespec* t) { return bthread_rwlock_timedrdlock(&lock_, t); };
  const auto timed_write = [&](const timespec* t) { return bthread_rwlock_timedwrlock(&lock_, t); };
  for (const int kind : kKinds) {
    InitAs(&lock_, kind);
    RunAsCaller([&] {
      EXPECT_EQ(timed_read(&kLongAgo), 0);
      ExpectTimesOut(timed_write);
      EXPECT_EQ(HeldAs(&lock_), 'r');
      EXPECT_EQ(bthread_rwlock_unlock(&lock_), 0);

      EXPECT_EQ(timed_write(&kLongAgo), 0);
      EXPECT_EQ(bthread_rwlock_tryrdlock(&lock_), EBUSY);
      EXPECT_EQ(bthread_rwlock_trywrlock(&lock_), EBUSY);
      ExpectTimesOut(timed_read);
      ExpectTimesOut(timed_write);
    });
    EXPECT_EQ(bthread_rwlock_unlock(&lock_), 0);
    EXPECT_EQ(bthread_rwlock_unlock(&lock_), EPERM);
    EXPECT_EQ(HeldAs(&lock_), '-');
    EXPECT_EQ(bthread_rwlock_destroy(&lock_), 0);
  }
}

TEST_P(RWLockTest, WaitingWriterHoldsOffNewReaders) {
  for (const bool biased : {false, true}) {
    if (biased) Bias(&lock_);
    bthread_rwlock_rdlock(&lock_);
    Enqueue('w', false);
    EXPECT_EQ(bthread_rwlock_tryrdlock(&lock_), EBUSY);
    Enqueue('r', true);
    Enqueue('x', false);
    EXPECT_EQ(UnlockAndGetOrder(), "wrx");
  }
}

TEST_P(RWLockTest, WokenWriterStillHoldsOffNewReaders) {
  bthread_rwlock_rdlock(&lock_);
  const Actor writer = Start([&] { EXPECT_EQ(bthread_rwlock_wrlock(&lock_), 0); });
  WaitForWaiters(&lock_, 1);
  bthread_rwlock_unlock(&lock_);
  EXPECT_EQ(bthread_rwlock_tryrdlock(&lock_), EBUSY);
}

TEST_P(RWLockTest, WaitingReadersEnterTogether) {
  std::atomic<int> inside{0};
  std::deque<Actor> readers;
  bthread_rwlock_wrlock(&lock_);
  for (int i = 0; i < 3; ++i) {
    readers.push_back(Start([&] {
      const RWLockRdGuard guard(lock_);
      ++inside;
      WaitUntil([&] { return inside == 3; });
    }));
  }
  WaitForWaiters(&lock_, 3);
  EXPECT_EQ(inside, 0);
  bthread_rwlock_unlock(&lock_);
}

TEST_P(RWLockTest, PreferredReadersPassAWaitingWriter) {
  lock_ = BTHREAD_RWLOCK_INITIALIZER_NP(1, 0);
  bthread_rwlock_rdlock(&lock_);
  Enqueue('w', false);
  EXPECT_EQ(bthread_rwlock_rdlock(&lock_), 0);
  RunAsCaller([&] { EXPECT_EQ(HeldAs(&lock_), 'r'); });
  EXPECT_EQ(bthread_rwlock_unlock(&lock_), 0);
  EXPECT_EQ(UnlockAndGetOrder(), "w");

  InitAs(&lock_, PTHREAD_RWLOCK_PREFER_READER_NP);
  bthread_rwlock_wrlock(&lock_);
  Enqueue('w', false);
  Enqueue('r', true);
  EXPECT_EQ(UnlockAndGetOrder(), "rw");
}

// The reader usually queues behind the writer; if it is too late for that, it must get in as well.
TEST_P(RWLockTest, TimedOutWriterLetsReadersIn) {
  const RWLockRdGuard guard(lock_);
  std::atomic<bool> gave_up{false};
  Actor writer = Start([&] {
    const timespec soon = MicrosFromNow(50000);
    EXPECT_EQ(bthread_rwlock_timedwrlock(&lock_, &soon), ETIMEDOUT);
    gave_up = true;
  });
  WaitUntil([&] { return gave_up || !internal::WaitQueue(&lock_).empty(); });
  RunAsCaller([&] { const RWLockRdGuard second(lock_); });
  writer.Join();
  EXPECT_EQ(HeldAs(&lock_), 'r');
}

TEST_P(RWLockTest, StarvingWaiterIsHandedTheLock) {
  for (const bool held_to_read : {false, true}) {
    for (const bool wants_to_read : {false, true}) {
      if (held_to_read && wants_to_read) continue;
      (held_to_read ? bthread_rwlock_rdlock : bthread_rwlock_wrlock)(&lock_);
      Actor waiter =
          Start([&] { (wants_to_read ? bthread_rwlock_rdlock : bthread_rwlock_wrlock)(&lock_); });
      WaitForWaiters(&lock_, 1);
      StarveWaiter(&lock_);
      bthread_rwlock_unlock(&lock_);
      EXPECT_EQ(HeldAs(&lock_), wants_to_read ? 'r' : 'w');
      waiter.Join();
      EXPECT_EQ(bthread_rwlock_unlock(&lock_), 0);
    }
  }
}

TEST_P(RWLockTest, NeitherSideStarvesUnderAStreamOfTheOther) {
  for (const bool stream_reads : {true, false}) {
    std::atomic<bool> done{false};
    std::atomic<int> turns{0};
    const std::vector<bthread_t> stream = SpawnMany(4, [&](int /*me*/) {
      while (!done) {
        const std::lock_guard<bthread_rwlock_t> guard(lock_, stream_reads);
        ++turns;
        bthread_usleep(50);
      }
    });
    WaitUntil([&] { return turns > 8; });
    RunAsCaller([&] {
      for (int i = 0; i < 5; ++i) {
        const std::lock_guard<bthread_rwlock_t> guard(lock_, !stream_reads);
        const int before = turns;
        bthread_usleep(100);
        EXPECT_EQ(turns, before);
      }
    });
    done = true;
    Join(stream);
  }
}

TEST_P(RWLockTest, WaitsLeaveAnInterruptPending) {
  for (auto* timed_lock : {bthread_rwlock_timedrdlock, bthread_rwlock_timedwrlock}) {
    bthread_rwlock_wrlock(&lock_);
    ExpectUninterruptible(
        GetParam(), &lock_, [&] { return timed_lock(&lock_, &kEndOfTime); },
        [&] { bthread_rwlock_unlock(&lock_); });
    EXPECT_EQ(bthread_rwlock_unlock(&lock_), 0);
  }
}

TEST_P(RWLockTest, BiasedReadLocksMayBeNestedAndUnlockedOnAnotherThread) {
  Bias(&lock_);
  RunAsCaller([&] {
    for (int i = 0; i < 3; ++i) EXPECT_EQ(bthread_rwlock_rdlock(&lock_), 0);
  });
  for (int i = 0; i < 3; ++i) EXPECT_EQ(bthread_rwlock_unlock(&lock_), 0);
  Bias(&lock_);
  EXPECT_EQ(bthread_rwlock_unlock(&lock_), EPERM);
  EXPECT_EQ(HeldAs(&lock_), '-');
}

TEST_P(RWLockTest, ErrorCheckingLockRefusesItsWriterAndStrangers) {
  bthread_rwlockattr_t attr;
  bthread_rwlockattr_init(&attr);
  ASSERT_EQ(bthread_rwlockattr_seterrorcheck_np(&attr, 1), 0);
  ASSERT_EQ(bthread_rwlock_init(&lock_, &attr), 0);
  RunAsCaller([&] {
    EXPECT_EQ(bthread_rwlock_wrlock(&lock_), 0);
    EXPECT_EQ(bthread_rwlock_wrlock(&lock_), EDEADLK);
    EXPECT_EQ(bthread_rwlock_rdlock(&lock_), EDEADLK);
    EXPECT_EQ(bthread_rwlock_timedwrlock(&lock_, &kLongAgo), EDEADLK);
    EXPECT_EQ(HeldAs(&lock_), 'w');
    InBthread([&] {
      EXPECT_EQ(bthread_rwlock_unlock(&lock_), EPERM);
      EXPECT_EQ(bthread_rwlock_timedrdlock(&lock_, &kLongAgo), ETIMEDOUT);
    });
    EXPECT_EQ(bthread_rwlock_unlock(&lock_), 0);
    EXPECT_EQ(HeldAs(&lock_), '-');
  });
}

// The sanitizers judge this one.
TEST_P(RWLockTest, MayBeFreedAsSoonAsAnUnlockLetsSomeoneIn) {
  for (int i = 0; i < Scaled(400); ++i) {
    auto* lock = new RWLock;
    if (i % 3 == 0) Bias(lock->native_handler());
    i % 3 == 1 ? lock->wrlock() : lock->rdlock();
    const Actor last_user = Start([lock] {
      lock->wrlock();
      lock->unlock();
      delete lock;
    });
    if (i % 2 == 0) WaitForWaiters(lock, 1);
    EXPECT_EQ(bthread_rwlock_unlock(lock->native_handler()), 0);
  }
}

TEST(RWLockBiasTest, ReadersOfABiasedLockDoNotWriteToIt) {
  bthread_rwlock_t lock = BTHREAD_RWLOCK_INITIALIZER;
  std::thread([&] {
    Bias(&lock);
    const bthread_rwlock_t before = lock;
    const RWLockRdGuard guard(lock);
    EXPECT_EQ(memcmp(&before, &lock, sizeof(lock)), 0);
    EXPECT_EQ(HeldAs(&lock), 'r');
  }).join();
}

TEST(RWLockBiasTest, LocksThatShareACellStayApart) {
  std::vector<bthread_rwlock_t> locks(40);
  for (bthread_rwlock_t& lock : locks) {
    Bias(&lock);
    bthread_rwlock_rdlock(&lock);
  }
  for (bthread_rwlock_t& lock : locks) {
    EXPECT_EQ(HeldAs(&lock), 'r');
    EXPECT_EQ(bthread_rwlock_unlock(&lock), 0);
    EXPECT_EQ(HeldAs(&lock), '-');
  }
}

// Takes the lock in a way that depends on `choice`: waiting, trying, or with a short time-out.
bool TakeSomehow(bthread_rwlock_t* lock, bool read, int choice) {
  if (choice % 5 == 0) {
    return (read ? bthread_rwlock_tryrdlock : bthread_rwlock_trywrlock)(lock) == 0;
  }
  const timespec soon = MicrosFromNow(choice % 40);
  return (read ? bthread_rwlock_timedrdlock : bthread_rwlock_timedwrlock)(
             lock, choice % 5 == 1 ? &soon : nullptr) == 0;
}

TEST(RWLockLoadTest, NobodySeesAWriteInProgress) {
  for (const int kind : {kKinds[0], kKinds[2]}) {
    for (const int reads_per_write : {2, 101}) {
      bthread_rwlock_t lock;
      InitAs(&lock, kind);
      int half_writes = 0;
      std::atomic<int> writes{0};
      RunMixed(10, [&](int me) {
        for (int i = me; i < Scaled(6000); ++i) {
          const bool read = i % (reads_per_write + 1) != 0;
          if (!TakeSomehow(&lock, read, i / 3)) continue;
          const int seen = read ? half_writes : ++half_writes;
          if (i % 7 == 0) bthread_yield();
          EXPECT_EQ(half_writes, seen);
          EXPECT_EQ(seen % 2, read ? 0 : 1);
          if (!read) {
            ++half_writes;
            writes.fetch_add(1, std::memory_order_relaxed);
          }
          EXPECT_EQ(bthread_rwlock_unlock(&lock), 0);
        }
      });
      EXPECT_EQ(half_writes, 2 * writes);
      EXPECT_EQ(bthread_rwlock_tryrdlock(&lock), 0);
      bthread_rwlock_unlock(&lock);
      EXPECT_EQ(HeldAs(&lock), '-');
    }
  }
}

TEST(RWLockInputTest, AttributesKeepTheirValuesAndBadArgumentsAreRefused) {
  for (auto* call : {bthread_rwlock_destroy, bthread_rwlock_rdlock, bthread_rwlock_tryrdlock,
                     bthread_rwlock_wrlock, bthread_rwlock_trywrlock, bthread_rwlock_unlock}) {
    EXPECT_EQ(call(nullptr), EINVAL);
  }
  EXPECT_EQ(bthread_rwlock_init(nullptr, nullptr), EINVAL);
  EXPECT_EQ(bthread_rwlock_timedrdlock(nullptr, &kLongAgo), EINVAL);
  EXPECT_EQ(bthread_rwlock_timedwrlock(nullptr, &kLongAgo), EINVAL);
  EXPECT_EQ(bthread_rwlockattr_init(nullptr), EINVAL);

  bthread_rwlockattr_t attr;
  int value = -1;
  bthread_rwlockattr_init(&attr);
  EXPECT_EQ(bthread_rwlockattr_geterrorcheck_np(&attr, &value), 0);
  EXPECT_EQ(value, 0);
  EXPECT_EQ(bthread_rwlockattr_getkind_np(&attr, nullptr), EINVAL);
  EXPECT_EQ(bthread_rwlockattr_getkind_np(&attr, &value), 0);
  EXPECT_EQ(value, PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP);
  for (const int kind : kKinds) {
    EXPECT_EQ(bthread_rwlockattr_setkind_np(&attr, kind), 0);
    EXPECT_EQ(bthread_rwlockattr_setkind_np(&attr, 3), EINVAL);
    EXPECT_EQ(bthread_rwlockattr_getkind_np(&attr, &value), 0);
    EXPECT_EQ(value, kind);
  }
}

// ---- C++ ----

template <typename Guard, typename... Arguments>
char HeldUnder(bthread_rwlock_t* lock, Arguments&&... arguments) {
  EXPECT_EQ(HeldAs(lock), '-');
  const Guard guard(std::forward<Arguments>(arguments)...);
  return HeldAs(lock);
}

TEST(RWLockGuardTest, EachGuardHoldsItsKindOfLock) {
  RWLock lock;
  bthread_rwlock_t* raw = lock.native_handler();
  const std::string held = {HeldUnder<RWLockRdGuard>(raw, lock),
                            HeldUnder<RWLockRdGuard>(raw, *raw),
                            HeldUnder<std::lock_guard<RWLock>>(raw, lock, true),
                            HeldUnder<std::lock_guard<bthread_rwlock_t>>(raw, *raw, true),
                            HeldUnder<std::shared_lock<RWLock>>(raw, lock),
                            HeldUnder<std::shared_lock<RWLock>>(raw, lock, -1s),
                            HeldUnder<RWLockWrGuard>(raw, lock),
                            HeldUnder<RWLockWrGuard>(raw, *raw),
                            HeldUnder<std::lock_guard<RWLock>>(raw, lock),
                            HeldUnder<std::lock_guard<bthread_rwlock_t>>(raw, *raw, false),
                            HeldUnder<std::scoped_lock<RWLock>>(raw, lock),
                            HeldUnder<std::unique_lock<RWLock>>(raw, lock, -1s)};
  EXPECT_EQ(held, "rrrrrrwwwwww");
}

TEST_P(RWLockTest, ClassGivesUpOnTimeAndWaitsForEverGivenTheLongest) {
  RWLock lock;
  ASSERT_TRUE(lock.try_wrlock());
  RunAsCaller([&] {
    EXPECT_FALSE(lock.try_rdlock() || lock.timed_rdlock(&kLongAgo) || lock.timed_wrlock(&kLongAgo));
    EXPECT_FALSE(lock.try_lock_for(100us) || lock.try_lock_shared_for(100us));
    ExpectGivesUpOnEveryClock([&](auto deadline) { return lock.try_lock_until(deadline); });
    ExpectGivesUpOnEveryClock([&](auto deadline) { return lock.try_lock_shared_until(deadline); });
  });
  ExpectUninterruptible(
      GetParam(), &lock,
      [&] { return lock.try_lock_shared_for(std::chrono::hours::max()) ? 0 : 1; },
      [&] { lock.unlock(); });
}

}  // namespace
}  // namespace bthread::test
