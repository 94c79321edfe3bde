// The core of the butex: the first-come queue of waiters on an address, held locked.
//
// A primitive keeps its state in its own word and, under this lock, checks the word and waits, or
// changes the word and wakes. The lock is a spin lock that other addresses share: hold it briefly,
// never park or run user code under it, and never hold two.
#pragma once

#include <cstddef>

#include "base/check.h"
#include "base/compiler.h"
#include "base/intrusive_list.h"
#include "sync/wait_table.h"

namespace bthread::internal {

class WaitQueue {
 public:
  // `signal` is for the waiters that it wakes.
  explicit WaitQueue(const void* address, Signal signal = Signal::kNow)
      : address_(address), shard_(WaitShard::Of(address)), signal_(signal) {
    shard_->lock().lock();
  }
  BTHREAD_ALWAYS_INLINE ~WaitQueue() {
    if (shard_ != nullptr) Unlock();
  }
  WaitQueue(const WaitQueue&) = delete;
  WaitQueue& operator=(const WaitQueue&) = delete;

  // Unlocks, and only then resumes those that were woken. They may free the object at once.
  BTHREAD_ALWAYS_INLINE void Unlock() {
    shard_->lock().unlock();
    shard_ = nullptr;
    QueuedWaiter* first = woken_.front();
    if (first == nullptr) return;
    first->next == nullptr ? first->Resume(signal_) : ResumeMany(woken_, signal_);
  }

  // These count waiters that have timed out or been interrupted, and have yet to leave.
  QueuedWaiter* front() const { return *shard_->Find(address_); }
  bool empty() const { return front() == nullptr; }

  // Wakes the longest waiter, if there is one. Its note may be read and set until Unlock().
  BTHREAD_ALWAYS_INLINE QueuedWaiter* WakeOne() {
    for (QueuedWaiter** link = shard_->Find(address_); *link != nullptr;
         link = shard_->Find(address_)) {
      QueuedWaiter* waiter = *link;
      if (Wake(link, waiter)) return waiter;
    }
    return nullptr;
  }

  // Takes a given waiter out of this queue. False if a timeout or an interrupt got to it first.
  bool Wake(QueuedWaiter* waiter) { return Wake(shard_->Find(address_), waiter); }

  // Each returns how many it woke.
  size_t WakeUpTo(size_t limit);
  size_t WakeAll() { return WakeUpTo(SIZE_MAX); }
  template <typename Predicate>
  size_t WakeIf(Predicate wanted) {
    QueuedWaiter* waiter = front();
    size_t woken = 0;
    for (const QueuedWaiter* last = waiter == nullptr ? nullptr : waiter->prev;
         waiter != nullptr;) {
      QueuedWaiter* next = waiter == last ? nullptr : waiter->next;
      if (wanted(*waiter) && Wake(waiter)) ++woken;
      waiter = next;
    }
    return woken;
  }

  // Wakes the longest waiter on `from` and moves the rest behind those on `to`.
  static size_t Requeue(const void* from, const void* to);

  // Joins the queue, unlocks it and waits. On return the waiter has left the queue, and the object
  // has not been touched.
  BTHREAD_ALWAYS_INLINE WaitResult Wait(QueuedWaiter* waiter, bool at_front = false) {
    return Wait(waiter, at_front, [] {});
  }

  // Also runs `before_parking`, which must not park, once wakers can find the waiter.
  template <typename Action>
  BTHREAD_ALWAYS_INLINE WaitResult Wait(QueuedWaiter* waiter, bool at_front,
                                        Action before_parking) {
    const bool waits = !waiter->expired() && waiter->Arm();
    if (BTHREAD_LIKELY(waits)) shard_->Insert(address_, waiter, at_front);
    Unlock();
    before_parking();
    if (BTHREAD_UNLIKELY(!waits)) {
      return waiter->expired() ? WaitResult::kTimedOut : waiter->refusal();
    }
    const WaitResult result = waiter->Wait();
    if (BTHREAD_UNLIKELY(result != WaitResult::kWoken)) Leave(waiter);
    BTHREAD_CHECK(!waiter->queued);
    return result;
  }

  // For a caller that waits in several places at once: joins the queue with a waiter that is armed,
  // and later, without the lock, leaves it unless a waker has taken the waiter out.
  void Enter(QueuedWaiter* waiter) { shard_->Insert(address_, waiter, false); }
  static void Leave(QueuedWaiter* waiter);

 private:
  BTHREAD_ALWAYS_INLINE bool Wake(QueuedWaiter** link, QueuedWaiter* waiter) {
    shard_->Remove(link, waiter);
    if (!waiter->Claim()) return false;
    woken_.PushBack(waiter);
    return true;
  }

  static void ResumeMany(IntrusiveQueue<QueuedWaiter> woken, Signal signal);

  const void* const address_;
  WaitShard* shard_;  // Null once unlocked.
  const Signal signal_;
  IntrusiveQueue<QueuedWaiter> woken_;
};

}  // namespace bthread::internal
