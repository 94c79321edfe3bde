#pragma once

#include <cstddef>

#include "base/atomic.h"
#include "base/clock.h"
#include "base/spin_lock.h"
#include "timer/timer_wheel.h"

namespace bthread::internal {

class TimerQueue;

struct Timer : TimerNode {
  Relaxed<TimerQueue*> queue;  // Changes only under the locks of both the old and the new queue.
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
    timer->queue.set(this);
    const SpinGuard guard(lock_);
    wheel_.Insert(timer);
    if (timer->deadline < earliest_.get()) earliest_.set(timer->deadline);
  }

  // Removes a timer that was added, if it is still there. No other thread touches it afterwards.
  static void Cancel(Timer* timer) {
    for (;;) {
      TimerQueue* queue = timer->queue.get();
      const SpinGuard guard(queue->lock_);
      if (timer->queue.get() != queue) continue;
      if (timer->linked()) {
        queue->wheel_.Remove(timer);
        queue->earliest_.set(queue->wheel_.Earliest());
      }
      return;
    }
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
    earliest_.set(wheel_.Earliest());
  }

  // The heir's own timers must never be moved, or the two locks could be taken in either order.
  void MoveAllTo(TimerQueue* heir) {
    const SpinGuard guard(lock_);
    const SpinGuard heir_guard(heir->lock_);
    while (TimerNode* node = wheel_.PopAny()) {
      static_cast<Timer*>(node)->queue.set(heir);
      heir->wheel_.Insert(node);
    }
    earliest_.set(kNever);
    heir->earliest_.set(heir->wheel_.Earliest());
  }

 private:
  SpinLock lock_;
  Relaxed<Nanos> earliest_{kNever};  // Written under the lock.
  TimerWheel wheel_;
};

}  // namespace bthread::internal
