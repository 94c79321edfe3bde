// Waiters, found by the address that they wait on. Objects therefore need no queue of their own:
// they can be all zero, and can be freed while a waker is still on its way out.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "base/atomic.h"
#include "base/compiler.h"
#include "base/intrusive_list.h"
#include "base/spin_lock.h"
#include "sched/waiter.h"

namespace bthread::internal {

// A Waiter with a place in a WaitQueue.
class QueuedWaiter : public Waiter {
 public:
  using Waiter::Waiter;

  // For the primitive's own use, in either direction: the waiter sets it before it is queued, and a
  // waker reads it under the queue's lock, and may set it once it has claimed the waiter.
  uint32_t note = 0;

  // The rest is guarded by the lock of the shard that `address` leads to.
  bool queued = false;
  Relaxed<const void*> address;  // A requeue changes it, under both shards' locks.
  QueuedWaiter* next;            // The ring of waiters on one address.
  QueuedWaiter* prev;
  QueuedWaiter* next_ring;  // In a ring's first waiter: the next ring of the hash chain.
};

// One lock's share of the table. Its hash chains grow with the number of addresses, so that a
// million of them cost no more each than a thousand.
class alignas(kCacheLine) WaitShard {
 public:
  static WaitShard* Of(const void* address) { return &shards_[Hash(address) >> (64 - kShardBits)]; }

  SpinLock& lock() { return lock_; }

  // The link that points to the address's first waiter, or the null one at the end of its chain. It
  // is good until the next Insert() or Remove().
  QueuedWaiter** Find(const void* address) {
    QueuedWaiter** link = ChainOf(address);
    while (*link != nullptr && (*link)->address.get() != address) link = &(*link)->next_ring;
    return link;
  }

  void Insert(const void* address, QueuedWaiter* waiter, bool at_front) {
    QueuedWaiter** link = Find(address);
    waiter->address.set(address);
    waiter->queued = true;
    waiter->next_ring = *link == nullptr ? nullptr : (*link)->next_ring;
    const bool new_ring = *link == nullptr;
    at_front ? RingPushFront(link, waiter) : RingPushBack(link, waiter);
    if (new_ring && BTHREAD_UNLIKELY(++rings_ > mask() + kInlineChains)) Grow();
  }

  // `link` is Find() of the waiter's address. Returns whether others still wait there.
  bool Remove(QueuedWaiter** link, QueuedWaiter* waiter) {
    QueuedWaiter* next_ring = (*link)->next_ring;
    waiter->queued = false;
    RingRemove(link, waiter);
    if (*link != nullptr) {
      (*link)->next_ring = next_ring;
      return true;
    }
    *link = next_ring;
    if (--rings_ == 0 && BTHREAD_UNLIKELY(chains_ != nullptr)) Shrink();
    return false;
  }

  static void ResetAfterFork();

 private:
  static constexpr int kShardBits = 10;
  static constexpr uint32_t kInlineChains = 4;

  static uint64_t Hash(const void* address) {
    return reinterpret_cast<uintptr_t>(address) * 0x9e3779b97f4a7c15U;
  }
  QueuedWaiter** ChainOf(const void* address) {
    QueuedWaiter** chains = chains_ == nullptr ? inline_chains_.data() : chains_;
    return &chains[(Hash(address) >> 32) & mask()];
  }
  uint32_t mask() const { return chains_ == nullptr ? kInlineChains - 1 : mask_; }
  void Grow();
  void Shrink();

  static std::array<WaitShard, size_t{1} << kShardBits> shards_;

  SpinLock lock_;
  uint32_t rings_ = 0;
  uint32_t mask_ = 0;  // Of chains_.
  QueuedWaiter** chains_ = nullptr;
  std::array<QueuedWaiter*, kInlineChains> inline_chains_{};
};

}  // namespace bthread::internal
