// The word that says which ids name a slot, whether it is locked, and who waits for it.
#pragma once

#include <bthread/types.h>

#include <cstdint>

#include "base/slot_pool.h"

namespace bthread::internal {

// An id is a slot's index + 1 above a version, so that adding to its value counts up versions, and
// no small number is an id. A slot issues each version once, starting at 1.
inline constexpr int kIdVersionBits = 64 - kSlotIndexBits;
inline constexpr uint64_t kLastIdVersion = (uint64_t{1} << kIdVersionBits) - 1;
inline constexpr int kMaxIdRange = 1024;

inline bthread_id_t MakeId(uint32_t slot, uint64_t version) {
  return {(uint64_t{slot} + 1) << kIdVersionBits | version};
}
// A value with no index leads to the last slot, which is never handed out.
inline uint32_t SlotOf(bthread_id_t id) { return ((id.value >> kIdVersionBits) - 1) % kMaxSlots; }
inline uint64_t VersionOf(bthread_id_t id) { return id.value & kLastIdVersion; }

// last version issued: 38 | range: 18 | flags: 8
// The ids that name the slot are those with the last `range` versions. A free slot has none.
class IdState {
 public:
  static constexpr uint64_t kLocked = 1;
  // Lockers are refused instead of queued. Set only with kLocked.
  static constexpr uint64_t kDoomed = 2;
  // The next three send an unlock or a destruction to a WaitQueue, and are set under that queue's
  // lock. Each may be set with nothing there (a wasted look), but never clear with something there.
  static constexpr uint64_t kLockersWait = 4;
  static constexpr uint64_t kErrorsWait = 8;  // Set only with kLocked.
  static constexpr uint64_t kJoinersWait = 16;

  static IdState Free(uint64_t last_version) { return IdState(last_version << kVersionShift); }

  IdState() = default;

  uint64_t last_version() const { return word_ >> kVersionShift; }
  uint64_t first_version() const { return last_version() - range() + 1; }
  int range() const {
    return static_cast<int>(word_ % (uint64_t{1} << kVersionShift) >> kRangeShift);
  }
  bool IsNamedBy(bthread_id_t id) const {
    return last_version() - VersionOf(id) < static_cast<uint64_t>(range());
  }
  // Whether the next id might not fit, however far its range grew.
  bool IsExhausted() const { return last_version() > kLastIdVersion - kMaxIdRange; }

  bool Has(uint64_t any_of_flags) const { return (word_ & any_of_flags) != 0; }
  IdState With(uint64_t flags) const { return IdState(word_ | flags); }
  IdState Without(uint64_t flags) const { return IdState(word_ & ~flags); }

  // Issues more versions, if the range is less than that.
  IdState WidenedTo(int new_range) const {
    const uint64_t more = new_range > range() ? new_range - range() : 0;
    return IdState(word_ + (more << kVersionShift) + (more << kRangeShift));
  }

 private:
  static constexpr int kRangeShift = 8;
  static constexpr int kVersionShift = 64 - kIdVersionBits;

  explicit IdState(uint64_t word) : word_(word) {}

  uint64_t word_;
};

}  // namespace bthread::internal
