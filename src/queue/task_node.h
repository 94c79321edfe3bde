// One task in an ExecutionQueue, and the race between running it and cancelling it.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "base/atomic.h"
#include "base/compiler.h"
#include "base/slot_pool.h"

namespace bthread::internal {

// A node is a slot of a SlotPool, so that a handle can outlive it. Only a task with a handle can be
// cancelled, and only such a task uses up a version or pays for an atomic operation here.
class alignas(kCacheLine) TaskNode {
 public:
  static constexpr size_t kInlineBytes = 32;

  // For SlotPool.
  uint64_t LastVersion() const { return state_.load(memory_order_relaxed) >> kPhaseBits; }
  void InitSlot(uint32_t slot_index, uint64_t last_version) {
    index = slot_index;
    state_.store(last_version << kPhaseBits, memory_order_relaxed);
  }

  // For the producer, before the push. A handle is a version above the slot's index.
  uint64_t IssueHandle() {
    const uint64_t version = LastVersion() + 1;
    // Release, as in Leave(): a stale handle may learn from this store that its task is done.
    state_.store(version << kPhaseBits | kWaiting, memory_order_release);
    return version << kSlotIndexBits | index;
  }

  // As execution_queue_cancel(). Acquire: pairs with Leave(), or with a later IssueHandle().
  int Cancel(uint64_t version) {
    const uint64_t base = version << kPhaseBits;
    uint64_t state = state_.load(memory_order_acquire);
    if (state == (base | kWaiting) &&
        state_.compare_exchange_strong(state, base | kCancelled, memory_order_acq_rel)) {
      return 0;
    }
    return state == (base | kRunning) ? 1 : -1;
  }

  // For the consumer, as its iterator arrives. False if the task has been cancelled; the acquire
  // then pairs with Cancel(), so the canceller's writes come before the task's destructor.
  bool Enter() {
    uint64_t state = state_.load(memory_order_acquire);
    if (BTHREAD_LIKELY((state & kPhaseMask) == kUnwatched)) return true;
    if ((state & kPhaseMask) == kWaiting &&
        state_.compare_exchange_strong(state, state - kWaiting + kRunning, memory_order_acq_rel)) {
      return true;
    }
    Leave();
    return false;
  }

  // Release: a caller of Cancel() who is told that the task is done sees what the task did.
  void Leave() {
    const uint64_t state = state_.load(memory_order_relaxed);
    if ((state & kPhaseMask) != kUnwatched) state_.store(state & ~kPhaseMask, memory_order_release);
  }

  alignas(kInlineBytes) std::array<char, kInlineBytes> inline_storage;
  TaskNode* next;
  void* task;  // In inline_storage, or in a block of its own.
  uint32_t index;
  uint32_t block_index;

 private:
  // kUnwatched is a task without a handle, one that is done, or a free node.
  enum : uint64_t { kUnwatched, kWaiting, kRunning, kCancelled };
  static constexpr int kPhaseBits = 2;
  static constexpr uint64_t kPhaseMask = 3;

  Atomic<uint64_t> state_;
};

}  // namespace bthread::internal
