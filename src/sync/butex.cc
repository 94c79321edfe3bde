// The butex: a WaitQueue at the address of a user's word.
//
// No wake-up is lost because the waiter reads the word under the queue's lock, and the waker takes
// that lock after changing it. A wake never touches the word.

#include <bthread/butex.h>

#include "base/errno_guard.h"
#include "base/log.h"
#include "base/thread_cached_pool.h"
#include "sync/wait_queue.h"

namespace bthread::internal {
namespace {

// A cache line each, because neighbours in the pool are busy for unrelated reasons.
struct alignas(kCacheLine) Butex {
  // For SlotPool. A butex is named by its address, and needs no version.
  static uint64_t LastVersion() { return 0; }
  void InitSlot(uint32_t index, uint64_t /*last_version*/) { slot = index; }

  Relaxed<int> word;
  uint32_t slot;
  bool in_use;
};

Signal ToSignal(bool nosignal) { return nosignal ? Signal::kLater : Signal::kNow; }

}  // namespace
}  // namespace bthread::internal

using namespace bthread::internal;

namespace bthread {

void* butex_create() {
  Butex* butex = ThreadCachedPool<Butex>::Allocate();
  if (BTHREAD_UNLIKELY(butex == nullptr)) {
    static RateLimit limit;
    if (limit.Allow()) LogError("out of memory for a butex, or all %u are in use", kMaxSlots);
    errno = ENOMEM;
    return nullptr;
  }
  butex->in_use = true;
  butex->word.set(0);
  return butex;
}

void butex_destroy(void* butex) {
  auto* pooled = static_cast<Butex*>(butex);
  // Destroying twice must not put it in the pool twice.
  if (pooled == nullptr || !pooled->in_use) return;
  pooled->in_use = false;
  ThreadCachedPool<Butex>::Free(pooled->slot);
}

int butex_wait(void* butex, int expected, const timespec* abstime, bool prepend) {
  if (butex == nullptr) return FailWithErrno(EINVAL);
  const auto* word = static_cast<const Atomic<int>*>(butex);
  // Acquire, here and below: a caller who is told that the word differs may act on that alone, so
  // this pairs with the release by which its user changed it.
  if (word->load(memory_order_acquire) != expected) return FailWithErrno(EWOULDBLOCK);
  if (!IsValidTime(abstime)) return FailWithErrno(EINVAL);

  QueuedWaiter waiter(WaitReason::kButex, butex, ToDeadline(abstime), Interruptible::kYes);
  WaitQueue queue(butex);
  if (word->load(memory_order_acquire) != expected) return FailWithErrno(EWOULDBLOCK);
  const WaitResult result = queue.Wait(&waiter, prepend);
  if (result == WaitResult::kWoken) return 0;
  return FailWithErrno(result == WaitResult::kTimedOut ? ETIMEDOUT : EINTR);
}

int butex_wake(void* butex, bool nosignal) {
  if (butex == nullptr) return FailWithErrno(EINVAL);
  return WaitQueue(butex, ToSignal(nosignal)).WakeOne() != nullptr ? 1 : 0;
}

int butex_wake_n(void* butex, size_t n, bool nosignal) {
  if (butex == nullptr) return FailWithErrno(EINVAL);
  return static_cast<int>(WaitQueue(butex, ToSignal(nosignal)).WakeUpTo(n == 0 ? SIZE_MAX : n));
}

int butex_wake_all(void* butex, bool nosignal) { return butex_wake_n(butex, 0, nosignal); }

int butex_wake_except(void* butex, bthread_t excluded) {
  if (butex == nullptr) return FailWithErrno(EINVAL);
  return static_cast<int>(WaitQueue(butex).WakeIf([excluded](const QueuedWaiter& waiter) {
    return waiter.task() == nullptr || waiter.task()->id() != excluded;
  }));
}

int butex_requeue(void* from, void* to) {
  if (from == nullptr || to == nullptr) return FailWithErrno(EINVAL);
  return static_cast<int>(WaitQueue::Requeue(from, to));
}

}  // namespace bthread

void* bthread_butex_create() { return bthread::butex_create(); }

void bthread_butex_destroy(void* butex) { bthread::butex_destroy(butex); }

int bthread_butex_wait(void* butex, int expected, const timespec* abstime, int prepend) {
  return bthread::butex_wait(butex, expected, abstime, prepend != 0);
}

int bthread_butex_wake(void* butex, int nosignal) {
  return bthread::butex_wake(butex, nosignal != 0);
}

int bthread_butex_wake_n(void* butex, size_t n, int nosignal) {
  return bthread::butex_wake_n(butex, n, nosignal != 0);
}

int bthread_butex_wake_all(void* butex, int nosignal) {
  return bthread::butex_wake_all(butex, nosignal != 0);
}

int bthread_butex_wake_except(void* butex, bthread_t excluded) {
  return bthread::butex_wake_except(butex, excluded);
}

int bthread_butex_requeue(void* from, void* to) { return bthread::butex_requeue(from, to); }
