// What the tests of the synchronisation objects share.
#pragma once

#include <bthread/butex.h>
#include <bthread/rwlock.h>

#include <atomic>
#include <chrono>
#include <cstdint>
#include <functional>
#include <limits>
#include <vector>

#include "support/test_support.h"
#include "sync/wait_queue.h"

namespace bthread::test {

inline constexpr timespec kLongAgo = {-2, 0};
inline constexpr timespec kEndOfTime = {std::numeric_limits<time_t>::max(), 999999999};
inline constexpr timespec kTooManyNanos = {0, 1000000000};
inline constexpr timespec kNegativeNanos = {0, -1};

// Returns once exactly that many callers, of any kind, are in the object's queue.
inline void WaitForWaiters(const void* object, int count) {
  WaitUntil([&] {
    int found = 0;
    internal::WaitQueue(object).WakeIf([&](const internal::QueuedWaiter& /*waiter*/) {
      ++found;
      return false;
    });
    return found == count;
  });
}

// Makes the only waiter for a held lock lose the race for it, for long enough to starve.
inline void StarveWaiter(const void* lock) {
  for (int loss = 0; loss < 2; ++loss) {
    bthread_usleep(1500);
    internal::WaitQueue(lock).WakeOne();
    WaitForWaiters(lock, 1);
  }
}

// Enough reads that later readers go to the reader table.
inline void Bias(bthread_rwlock_t* lock) {
  for (int i = 0; i < 200; ++i) const RWLockRdGuard guard(*lock);
}

// Runs body(0) to body(count - 1) together: a plain thread, a PTHREAD-stack bthread, and bthreads.
inline void RunMixed(int count, const std::function<void(int)>& body) {
  std::vector<Actor> actors;
  actors.reserve(count);
  for (int i = 0; i < count; ++i) {
    const Caller blocking = i == 0 ? Caller::kPlainThread : Caller::kPthreadStack;
    actors.emplace_back(i < 2 ? blocking : Caller::kBthread, [&body, i] { body(i); });
  }
}

// `wait` is a timed call that cannot succeed. Checks what it makes of each kind of time.
inline void ExpectTimesOut(const std::function<int(const timespec*)>& wait) {
  EXPECT_EQ(wait(&kLongAgo), ETIMEDOUT);
  EXPECT_EQ(wait(&kTooManyNanos), EINVAL);
  EXPECT_EQ(wait(&kNegativeNanos), EINVAL);
  const int64_t start = MonotonicMicros();
  const timespec soon = MicrosFromNow(2000);
  EXPECT_EQ(wait(&soon), ETIMEDOUT);
  EXPECT_GE(MonotonicMicros() - start, 2000);
}

// `wait` waits in the object's queue until `release` has run. Checks that it sits through an
// interrupt, leaves that pending, and leaves errno alone.
inline void ExpectUninterruptible(Caller caller, const void* object,
                                  const std::function<int()>& wait, const Body& release) {
  std::atomic<bool> released{false};
  const Actor waiter(caller, [&] {
    errno = EXDEV;
    const int result = wait();
    EXPECT_EQ(errno, EXDEV);
    EXPECT_EQ(result, 0);
    EXPECT_TRUE(released);
    if (caller == Caller::kPlainThread) return;
    std::atomic<int> word{0};
    EXPECT_EQ(butex_wait(&word, 0, nullptr), -1);
    EXPECT_EQ(errno, EINTR);
  });
  WaitForWaiters(object, 1);
  if (caller != Caller::kPlainThread) {
    EXPECT_EQ(bthread_interrupt(waiter.tid()), 0);
  }
  WaitForWaiters(object, 1);
  released = true;
  release();
}

// A clock that runs at half speed, to show that a deadline is judged by its own clock.
struct SlowClock {
  // NOLINTBEGIN(readability-identifier-naming): the standard's names.
  using duration = std::chrono::nanoseconds;
  using rep = duration::rep;
  using period = duration::period;
  using time_point = std::chrono::time_point<SlowClock>;
  static constexpr bool is_steady = true;
  static time_point now() {
    return time_point(std::chrono::steady_clock::now().time_since_epoch() / 2);
  }
  // NOLINTEND(readability-identifier-naming)
};

// `wait_until(deadline)` cannot succeed. Checks that it gives up, and not early, on each clock.
template <typename Wait>
void ExpectGivesUpOnEveryClock(Wait wait_until) {
  const auto check = [&](auto clock) {
    using Clock = decltype(clock);
    const auto deadline = Clock::now() + std::chrono::milliseconds(1);
    EXPECT_FALSE(wait_until(deadline));
    EXPECT_TRUE(Clock::now() >= deadline);
    EXPECT_FALSE(wait_until(Clock::time_point::min()));
  };
  check(std::chrono::steady_clock());
  check(std::chrono::system_clock());
  check(SlowClock());
}

}  // namespace bthread::test
