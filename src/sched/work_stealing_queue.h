// A bounded Chase-Lev deque. One owner pushes at the bottom and takes from either end; any thread
// steals from the top. Indexes are 64 bits wide and only top_'s moves are contested, so neither
// wrap-around nor ABA can happen.
#pragma once

#include <cstdint>
#include <memory>
#include <new>

#include "base/atomic.h"

namespace bthread::internal {

// T is a pointer; null means "none".
template <typename T>
class WorkStealingQueue {
 public:
  // What other threads may do.
  class Thief {
   public:
    explicit Thief(WorkStealingQueue* queue) : queue_(queue) {}

    // The oldest item; null if there is none, or if someone else has just taken it.
    T Steal() const {
      const int64_t top = queue_->top_.load(memory_order_acquire);
      // Pairs with the fence in PopNewest(): either we see the lowered bottom_, or the owner sees
      // a top_ at least as high as ours.
      FullFence();
      // Acquire: pairs with the release stores of bottom_, for the slot and what it points to.
      if (top >= queue_->bottom_.load(memory_order_acquire)) return nullptr;
      return queue_->TakeTop(top);
    }

   private:
    WorkStealingQueue* queue_;
  };

  // Rounds the capacity up to a power of two. False if there is no memory.
  bool Init(uint32_t capacity) {
    while (mask_ + 1 < capacity) mask_ = mask_ * 2 + 1;
    slots_.reset(new (std::nothrow) Atomic<T>[mask_ + 1]);
    return slots_ != nullptr;
  }

  Thief thief() { return Thief(this); }

  // For the owner it may be too high. For others it is a hint, unless they have fenced.
  int64_t size() const {
    const int64_t size = bottom_.load(memory_order_relaxed) - top_.load(memory_order_relaxed);
    return size > 0 ? size : 0;
  }

  // For a report, from any thread. Items that come or go meanwhile may be missed or shown.
  template <typename Visitor>
  void Peek(Visitor visit) const {
    const int64_t top = top_.load(memory_order_relaxed);
    const int64_t bottom = bottom_.load(memory_order_acquire);  // As in Steal().
    for (int64_t i = top; i < bottom && i <= top + mask_; ++i) {
      visit(slots_[i & mask_].load(memory_order_relaxed));
    }
  }

  // False if full.
  bool Push(T item) {
    const int64_t bottom = bottom_.load(memory_order_relaxed);
    // Acquire: pairs with TakeTop(), so a thief has read a slot before it is used again.
    if (bottom - top_.load(memory_order_acquire) > mask_) return false;
    slots_[bottom & mask_].store(item, memory_order_relaxed);
    bottom_.store(bottom + 1, memory_order_release);
    return true;
  }

  T PopNewest() {
    const int64_t last = bottom_.load(memory_order_relaxed) - 1;
    int64_t top = top_.load(memory_order_relaxed);
    if (top > last) return nullptr;
    if (top == last) return TakeTop(top);

    // Release, like every store of bottom_: a thief may read any of them.
    bottom_.store(last, memory_order_release);
    FullFence();  // See Steal().
    top = top_.load(memory_order_relaxed);
    if (top < last) return slots_[last & mask_].load(memory_order_relaxed);
    // Thieves have caught up, and the last item goes to whoever moves top_.
    const T item = top == last ? TakeTop(top) : nullptr;
    bottom_.store(last + 1, memory_order_release);
    return item;
  }

  T PopOldest() {
    for (;;) {
      const int64_t top = top_.load(memory_order_relaxed);
      if (top >= bottom_.load(memory_order_relaxed)) return nullptr;
      if (const T item = TakeTop(top)) return item;
    }
  }

  // Changes whenever the oldest item is taken, from either end.
  int64_t oldest_position() const { return top_.load(memory_order_relaxed); }

 private:
  T TakeTop(int64_t top) {
    const T item = slots_[top & mask_].load(memory_order_relaxed);
    return top_.compare_exchange_strong(top, top + 1, memory_order_seq_cst) ? item : nullptr;
  }

  Atomic<int64_t> top_{0};
  Atomic<int64_t> bottom_{0};
  int64_t mask_ = 0;
  std::unique_ptr<Atomic<T>[]> slots_;
};

}  // namespace bthread::internal
