// Waiters, found by the address that they wait on. Objects therefore need no queue of their own:
// they can be all zero, and can be freed while a waker is still on its way out.
//
// The waiters on one address form a ring. They live on their own stacks, where touching one that
// has slept for long misses both the cache and the TLB. So the table keeps each ring's address
// itself, and finding a ring or growing the table seldom visits the waiters on other addresses.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "base/atomic.h"
#include "base/check.h"
#include "base/compiler.h"
#include "base/intrusive_list.h"
#include "base/spin_lock.h"
#include "worker/waiter.h"

namespace bthread::internal {

// A Waiter with a place in a WaitQueue.
class QueuedWaiter : public Waiter {
 public:
  using Waiter::Waiter;

  // Before it is queued. A thread with a real-time priority then goes ahead of those with less, as
  // it does on a futex.
  void RankByPriority() {
    if (BTHREAD_UNLIKELY(!parks())) priority = static_cast<uint8_t>(RealTimePriority());
  }

  // For the primitive's own use, in either direction: the waiter sets it before it is queued, and a
  // waker reads it under the queue's lock, and may set it once it has claimed the waiter.
  uint32_t note = 0;
  uint8_t priority = 0;  // A ring is sorted by this, highest first.

  // The rest is guarded by the lock of the shard that `address` leads to.
  bool queued = false;
  Relaxed<const void*> address;  // A requeue changes it, under both shards' locks.
  QueuedWaiter* next;            // The ring of waiters on one address.
  QueuedWaiter* prev;
  QueuedWaiter* next_ring;  // In a ring's first waiter: the next one that has overflowed, or null.
};

// The rings whose addresses hash alike. A link is the pointer that leads to a ring's first waiter.
struct WaitBucket {
  // The address's link, or else the null one at the end of the overflow.
  QueuedWaiter** Find(const void* address) {
    for (Entry& entry : entries) {
      if (entry.address == address && entry.ring != nullptr) return &entry.ring;
    }
    QueuedWaiter** link = &overflow;
    while (*link != nullptr && (*link)->address.get() != address) link = &(*link)->next_ring;
    return link;
  }

  // For an address that has no ring here. `first->next_ring` must be null.
  void Add(const void* address, QueuedWaiter* first) {
    for (Entry& entry : entries) {
      if (entry.ring != nullptr) continue;
      entry = {address, first};
      return;
    }
    first->next_ring = overflow;
    overflow = first;
  }

  struct Entry {
    const void* address;
    QueuedWaiter* ring;  // Null if the entry is vacant.
  };
  std::array<Entry, 2> entries;
  QueuedWaiter* overflow;  // Chained through the waiters, so that waiting never needs memory.
};

// One lock's share of the table. It has two buckets or more for each ring, beyond the first few.
class alignas(kCacheLine) WaitShard {
 public:
  static WaitShard* Of(const void* address) { return &shards_[Hash(address) >> (64 - kShardBits)]; }

  SpinLock& lock() { return lock_; }

  // The link to the address's first waiter, which is null if there is none. It is good until the
  // next Insert() or Remove().
  QueuedWaiter** Find(const void* address) { return BucketOf(address)->Find(address); }

  // `at_front` puts it before, and not after, the others of its priority.
  void Insert(const void* address, QueuedWaiter* waiter, bool at_front) {
    BTHREAD_CHECK(lock_.IsLocked() && this == Of(address) && !waiter->queued);
    WaitBucket* bucket = BucketOf(address);
    QueuedWaiter** link = bucket->Find(address);
    waiter->address.set(address);
    waiter->queued = true;
    if (*link != nullptr) {
      waiter->next_ring = (*link)->next_ring;
      if (BTHREAD_UNLIKELY((waiter->priority | (*link)->priority) != 0)) {
        return InsertByPriority(link, waiter, at_front);
      }
      return at_front ? RingPushFront(link, waiter) : RingPushBack(link, waiter);
    }
    waiter->next = waiter->prev = waiter;
    waiter->next_ring = nullptr;
    bucket->Add(address, waiter);
    if (BTHREAD_UNLIKELY(++rings_ > buckets() / 2 + kRingsWithoutHeap)) Grow();
  }

  // `link` is Find() of the waiter's address.
  void Remove(QueuedWaiter** link, QueuedWaiter* waiter) {
    BTHREAD_CHECK(lock_.IsLocked() && waiter->queued && rings_ != 0);
    BTHREAD_CHECK((*link)->address.get() == waiter->address.get());
    QueuedWaiter* next_ring = (*link)->next_ring;
    waiter->queued = false;
    RingRemove(link, waiter);
    if (*link != nullptr) {
      (*link)->next_ring = next_ring;
      return;
    }
    *link = next_ring;
    if (--rings_ == 0 && BTHREAD_UNLIKELY(bucket_bits_ > kFirstHeapBits)) Shrink();
  }

  static void ResetAfterFork();

 private:
  static constexpr int kShardBits = 10;
  static constexpr uint32_t kRingsWithoutHeap = 4;
  // A table of this size is kept when it empties, so that a steady load does not allocate.
  static constexpr int kFirstHeapBits = 4;

  // Only its highest bits are well spread. The first pick the shard, and the next the bucket.
  static uint64_t Hash(const void* address) {
    return reinterpret_cast<uintptr_t>(address) * 0x9e3779b97f4a7c15U;
  }
  WaitBucket* BucketOf(const void* address) {
    if (heap_ == nullptr) return &only_bucket_;
    return &heap_[Hash(address) << kShardBits >> (64 - bucket_bits_)];
  }
  uint32_t buckets() const { return uint32_t{1} << bucket_bits_; }
  static void InsertByPriority(QueuedWaiter** link, QueuedWaiter* waiter, bool at_front);
  void Grow();
  void Rehash(const WaitBucket& old);
  void Shrink();

  static std::array<WaitShard, size_t{1} << kShardBits> shards_;

  SpinLock lock_;
  uint32_t rings_ = 0;
  int bucket_bits_ = 0;
  WaitBucket* heap_ = nullptr;
  WaitBucket only_bucket_{};  // Empty unless heap_ is null.
};

}  // namespace bthread::internal
