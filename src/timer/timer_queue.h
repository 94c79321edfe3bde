#pragma once

#include <cstddef>

#include "base/atomic.h"
#include "base/clock.h"
#include "base/spin_lock.h"
#include "timer/timer_wheel.h"

namespace bthread::internal {

class TimerQueue;

struct Timer : TimerNode {
  TimerQueue* queue;  // Where it was last added.
};

// A TimerWheel that any thread may use. It must outlive every timer that has been in it.
class TimerQueue {
 public:
  // No timer is due before this. Takes no lock.
  Nanos earliest() const { return earliest_.get(); }

  size_t size() {
    const SpinGuard guard(lock_);
    return wheel_.size();
  }

  void Add(Timer* timer) {
    timer->queue = this;
    const SpinGuard guard(lock_);
    wheel_.Insert(timer);
    if (timer->deadline < earliest_.get()) earliest_.set(timer->deadline);
  }

  // Removes a timer that was added, if it is still there. No other thread touches it afterwards.
  static void Cancel(Timer* timer) {
    TimerQueue* queue = timer->queue;
    const SpinGuard guard(queue->lock_);
    if (!timer->linked()) return;
    queue->wheel_.Remove(timer);
    queue->PublishEarliest();
  }

  // Removes up to `limit` due timers and shows each to `expire`, under the lock.
  template <typename Callback>
  void Expire(Nanos now, int limit, Callback expire) {
    const SpinGuard guard(lock_);
    for (; limit > 0; --limit) {
      TimerNode* node = wheel_.PopDue(now);
      if (node == nullptr) break;
      expire(static_cast<Timer*>(node));
    }
    PublishEarliest();
  }

 private:
  void PublishEarliest() {
    if (const Nanos time = wheel_.Earliest(); time != earliest()) earliest_.set(time);
  }

  // Written under the lock. Idle workers watch it, so it is kept away from what changes more often.
  Relaxed<Nanos> earliest_{kNever};
  alignas(kCacheLine) SpinLock lock_;
  TimerWheel wheel_;
};

}  // namespace bthread::internal
