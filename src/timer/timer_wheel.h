// Deadlines in order, with constant-time insertion and removal however many there are.
//
// A hierarchical wheel with one-nanosecond ticks. A deadline is filed under the highest six-bit
// digit in which it differs from the wheel's own time, so every entry of a lower level is earlier
// than every entry of a higher one. Entries are sorted further only when they come due: the many
// that are cancelled are never sorted at all.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "base/clock.h"

namespace bthread::internal {

// Embedded in whatever has the deadline.
struct TimerNode {
  bool linked() const { return slot != kUnlinked; }

  static constexpr uint16_t kUnlinked = UINT16_MAX;

  TimerNode* next;
  TimerNode* prev;
  Nanos deadline;  // Not negative.
  uint16_t slot = kUnlinked;
};

// Not thread-safe.
class TimerWheel {
 public:
  TimerWheel() {}  // NOLINT(modernize-use-equals-default): that would let `{}` zero every slot.

  size_t size() const { return size_; }

  void Insert(TimerNode* node);
  void Remove(TimerNode* node);

  // No entry is due before this; kNever if there is none. It is exact except after a Remove(), and
  // after a PopDue() that returned null it is later than that call's `now`.
  Nanos Earliest() const;

  // Removes and returns the earliest entry if it is due, equal deadlines in the order of insertion.
  // An entry inserted with a deadline that the wheel has already passed counts as due at that time.
  TimerNode* PopDue(Nanos now);

  // Removes and returns some entry, due or not; null if there is none.
  TimerNode* PopAny();

 private:
  static constexpr int kDigitBits = 6;
  static constexpr int kSlotsPerLevel = 1 << kDigitBits;
  static constexpr int kLevels = 11;

  struct Slot {
    TimerNode* first;
    Nanos earliest;  // Of all that it has held since it was last empty.
  };

  int FirstOccupiedSlot() const;
  void File(TimerNode* node);
  void MarkEmpty(int slot);

  Nanos time_ = 0;  // No entry is filed before it.
  size_t size_ = 0;
  uint32_t occupied_levels_ = 0;
  std::array<uint64_t, kLevels> occupied_slots_{};
  std::array<Slot, size_t{kLevels} * kSlotsPerLevel> slots_;  // Only occupied ones mean anything.
};

}  // namespace bthread::internal
