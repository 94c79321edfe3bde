// Semaphores. A post hands its units straight to the longest waiters, so they are served in order
// and never touch the object again.

#include <bthread/bthread.h>

#include <climits>

#include "base/opaque.h"
#include "sync/contention.h"
#include "sync/wait_queue.h"
#include "worker/cancellation.h"

namespace bthread::internal {
namespace {

class Semaphore {
 public:
  static constexpr uint32_t kMaxUnits = INT_MAX;

  static Semaphore* From(bthread_sem_t* sem) { return Unwrap<Semaphore>(sem); }

  void Init(uint32_t units) {
    word_.store(units, memory_order_relaxed);
    unprofiled_.set(false);
  }
  void DisableProfiling() { unprofiled_.set(true); }
  int units() const { return static_cast<int>(word_.load(memory_order_relaxed) & kMaxUnits); }

  bool TryTake() {
    uint32_t word = word_.load(memory_order_relaxed);
    while ((word & kMaxUnits) != 0) {
      // Acquire: pairs with the releases in Post() and PostToWaiters().
      if (word_.compare_exchange_weak(word, word - 1, memory_order_acquire)) return true;
    }
    return false;
  }

  int Take(const timespec* abstime, Cancellable cancellable = Cancellable::kNo) {
    return TryTake() ? 0 : WaitForUnit(abstime, cancellable);
  }

  int Post(size_t n) {
    for (;;) {
      uint32_t word = word_.load(memory_order_relaxed);
      if (n > kMaxUnits - (word & kMaxUnits)) return EOVERFLOW;
      const auto added = static_cast<uint32_t>(n);
      if (word == kWaiters ? PostToWaiters(added)
                           : word_.compare_exchange_weak(word, word + added, memory_order_release,
                                                         memory_order_relaxed)) {
        return 0;
      }
    }
  }

 private:
  // The whole word while there are no units and a post must look in the queue. It comes and goes
  // only under the queue's lock, and may be left behind by a waiter that timed out.
  static constexpr uint32_t kWaiters = kMaxUnits + 1;

  BTHREAD_NOINLINE int WaitForUnit(const timespec* abstime, Cancellable cancellable) {
    if (!IsValidTime(abstime)) return EINVAL;
    const ContentionScope scope(this, !unprofiled_.get());
    QueuedWaiter waiter(WaitReason::kSemaphore, this, ToDeadline(abstime));
    if (cancellable == Cancellable::kYes) waiter.AllowCancellation();
    WaitQueue queue(this);
    uint32_t word = 0;
    while (!word_.compare_exchange_strong(word, kWaiters, memory_order_relaxed) &&
           word != kWaiters) {
      if (TryTake()) return 0;
      word = 0;
    }
    return ErrorOf(queue.Wait(&waiter));
  }

  // False if another post has emptied the queue first.
  BTHREAD_NOINLINE bool PostToWaiters(uint32_t n) {
    WaitQueue queue(this);
    if (word_.load(memory_order_relaxed) != kWaiters) return false;
    const auto left = static_cast<uint32_t>(n - queue.WakeUpTo(n));
    // After this store the semaphore may be freed.
    if (queue.empty()) word_.store(left, memory_order_release);
    return true;
  }

  Atomic<uint32_t> word_;
  Relaxed<bool> unprofiled_;
};

}  // namespace
}  // namespace bthread::internal

using namespace bthread::internal;

int bthread_sem_init(bthread_sem_t* sem, unsigned value) {
  if (sem == nullptr || value > Semaphore::kMaxUnits) return EINVAL;
  Semaphore::From(sem)->Init(value);
  return 0;
}

int bthread_sem_destroy(bthread_sem_t* sem) { return sem == nullptr ? EINVAL : 0; }

int bthread_sem_disable_csite(bthread_sem_t* sem) {
  if (sem == nullptr) return EINVAL;
  Semaphore::From(sem)->DisableProfiling();
  return 0;
}

int bthread_sem_wait(bthread_sem_t* sem) {
  return sem == nullptr ? EINVAL : Semaphore::From(sem)->Take(nullptr);
}

int bthread_sem_trywait(bthread_sem_t* sem) {
  if (sem == nullptr) return EINVAL;
  return Semaphore::From(sem)->TryTake() ? 0 : EAGAIN;
}

int bthread_sem_timedwait(bthread_sem_t* sem, const timespec* abstime) {
  return sem == nullptr ? EINVAL : Semaphore::From(sem)->Take(abstime);
}

int bthread_sem_wait_cancellable(bthread_sem_t* sem, const timespec* abstime) {
  if (sem == nullptr) return EINVAL;
  return RefuseIfCancelled() ? ECANCELED : Semaphore::From(sem)->Take(abstime, Cancellable::kYes);
}

int bthread_sem_post(bthread_sem_t* sem) {
  return sem == nullptr ? EINVAL : Semaphore::From(sem)->Post(1);
}

int bthread_sem_post_n(bthread_sem_t* sem, size_t n) {
  return sem == nullptr ? EINVAL : Semaphore::From(sem)->Post(n);
}

int bthread_sem_getvalue(bthread_sem_t* sem, int* value) {
  if (sem == nullptr || value == nullptr) return EINVAL;
  *value = Semaphore::From(sem)->units();
  return 0;
}
