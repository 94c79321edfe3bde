// CountdownEvent. The change that ends a wait is made under the queue's lock, together with the
// wake-up: it is the signaller's last touch of the object, and cannot wake the waiters of a later
// round, or of a later object at the same address.

#include <bthread/countdown_event.h>

#include <climits>

#include "base/log.h"
#include "base/opaque.h"
#include "sync/wait_queue.h"

namespace bthread::internal {
namespace {

class Countdown {
 public:
  static Countdown* From(uint64_t* opaque) { return Unwrap<Countdown>(opaque); }

  // Sets the count to `int64_t change(count)`. False if that is beyond the range of int.
  template <typename Change>
  bool Update(Change change, Signal signal) {
    uint64_t word = word_.load(memory_order_relaxed);
    for (;;) {
      const int64_t count = change(CountOf(word));
      if (count < INT_MIN || count > INT_MAX) return false;
      const uint64_t next = static_cast<uint32_t>(count);
      if (count > 0 || (word & kWaiters) == 0) {
        if (Replace(&word, next | (word & kWaiters))) return true;
        continue;
      }
      WaitQueue queue(this, signal);
      if (!Replace(&word, next)) continue;
      queue.WakeAll();
      return true;
    }
  }

  int Wait(const timespec* abstime) {
    // Acquire, here and below: pairs with Replace().
    uint64_t word = word_.load(memory_order_acquire);
    if (CountOf(word) <= 0) return 0;
    if (!IsValidTime(abstime)) return EINVAL;
    QueuedWaiter waiter(WaitReason::kCountdown, this, ToDeadline(abstime));
    WaitQueue queue(this);
    while (!word_.compare_exchange_weak(word, word | kWaiters, memory_order_acquire)) {
      if (CountOf(word) <= 0) return 0;
    }
    return queue.Wait(&waiter) == WaitResult::kWoken ? 0 : ETIMEDOUT;
  }

 private:
  // Above the count, and only while that is positive. It comes and goes under the queue's lock, and
  // may be left behind by a waiter that timed out.
  static constexpr uint64_t kWaiters = uint64_t{1} << 32;

  static int64_t CountOf(uint64_t word) { return static_cast<int32_t>(word); }

  // Release: publishes the signaller's work. Acquire: the last signaller passes the work of all the
  // others on to those that it wakes, who do not read the word again.
  bool Replace(uint64_t* word, uint64_t next) {
    return word_.compare_exchange_strong(*word, next, memory_order_acq_rel, memory_order_relaxed);
  }

  Atomic<uint64_t> word_;
};

BTHREAD_COLD void Refuse(const char* call, int argument) {
  static RateLimit limit;
  if (!limit.Allow()) return;
  LogError("CountdownEvent::%s(%d) is ignored: %s", call, argument,
           argument < 0 ? "the argument must not be negative" : "the count would overflow an int");
}

}  // namespace
}  // namespace bthread::internal

using namespace bthread::internal;

namespace bthread {

void CountdownEvent::add_count(int n) {
  const auto raise = [n](int64_t count) { return count + n; };
  if (n < 0 || !Countdown::From(&opaque_)->Update(raise, Signal::kNow)) Refuse("add_count", n);
}

void CountdownEvent::reset(int count) {
  if (count < 0) return Refuse("reset", count);
  Countdown::From(&opaque_)->Update([count](int64_t /*old*/) { return count; }, Signal::kNow);
}

void CountdownEvent::signal(int n, bool nosignal) {
  const auto lower = [n](int64_t count) { return count - n; };
  const Signal when = nosignal ? Signal::kLater : Signal::kNow;
  if (n < 0 || !Countdown::From(&opaque_)->Update(lower, when)) Refuse("signal", n);
}

int CountdownEvent::wait() { return Countdown::From(&opaque_)->Wait(nullptr); }

int CountdownEvent::timed_wait(const timespec& abstime) {
  return Countdown::From(&opaque_)->Wait(&abstime);
}

}  // namespace bthread
