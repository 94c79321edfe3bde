// The word that says which bthread holds a slot, whether it still runs, and who waits for its end.
#pragma once

#include <cstdint>

#include "base/atomic.h"
#include "base/slot_pool.h"

namespace bthread::internal {

class LifeState {
  // version: 36 | the direct joiner's slot + 1, or 0: 26 | kQueuedJoiners | kLive
  static constexpr uint64_t kLive = 1;
  static constexpr uint64_t kQueuedJoiners = 2;  // Some wait in the WaitQueue at this address.
  static constexpr int kJoinerShift = 2;
  static constexpr int kVersionShift = kJoinerShift + kSlotIndexBits;

 public:
  static constexpr uint64_t kLastVersion = ~uint64_t{0} >> kVersionShift;

  class Snapshot {
   public:
    explicit Snapshot(uint64_t word) : word_(word) {}

    uint64_t version() const { return word_ >> kVersionShift; }
    bool live() const { return (word_ & kLive) != 0; }
    bool IsRunning(uint64_t wanted) const { return live() && version() == wanted; }
    bool has_queued_joiners() const { return (word_ & kQueuedJoiners) != 0; }
    bool has_direct_joiner() const { return joiner_field() != 0; }
    uint32_t direct_joiner() const { return joiner_field() - 1; }

   private:
    friend class LifeState;
    uint32_t joiner_field() const { return (word_ >> kJoinerShift) % kMaxSlots; }

    uint64_t word_;
  };

  // Acquire: whoever sees that a bthread has ended, even by seeing its successor, sees its writes.
  Snapshot Load() const { return Snapshot(word_.load(memory_order_acquire)); }

  void SetFree(uint64_t last_version) {
    word_.store(last_version << kVersionShift, memory_order_release);
  }
  void Begin(uint64_t version) {
    word_.store(version << kVersionShift | kLive, memory_order_release);
  }
  // Returns who was waiting. Acquire: pairs with the Add calls.
  Snapshot End(uint64_t version) {
    return Snapshot(word_.exchange(version << kVersionShift, memory_order_acq_rel));
  }

  // Both fail if the word has changed since `seen`. A direct joiner is a bthread that the ending
  // one switches to, with no queue in between.
  bool AddDirectJoiner(Snapshot seen, uint32_t slot) {
    return Set(seen, (uint64_t{slot} + 1) << kJoinerShift);
  }
  bool AddQueuedJoiner(Snapshot seen) { return Set(seen, kQueuedJoiners); }

 private:
  bool Set(Snapshot seen, uint64_t bits) {
    return word_.compare_exchange_strong(seen.word_, seen.word_ | bits, memory_order_acq_rel);
  }

  Atomic<uint64_t> word_{0};
};

}  // namespace bthread::internal
