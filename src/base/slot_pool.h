// Objects named by ids that are safe to keep after the object has gone.
//
// An id is a slot's index and a version. Slots are never unmapped, so any id, however stale, leads
// to readable memory, where the object's own version says whether the id still names it. The pool
// hands out slots; the object advances its version.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "base/atomic.h"
#include "base/compiler.h"
#include "base/spin_lock.h"

namespace bthread::internal {

inline constexpr int kSlotIndexBits = 26;
inline constexpr uint32_t kMaxSlots = uint32_t{1} << kSlotIndexBits;

// Free slots that one thread keeps, so that it takes the pool's lock once in kBatch operations.
struct SlotCache {
  static constexpr uint32_t kBatch = 64;

  uint32_t size = 0;
  std::array<uint32_t, size_t{2} * kBatch> indexes;
};

// The part of SlotPool that does not depend on the object's type.
class SlotArena {
 public:
  // One more than the highest index that has been handed out.
  uint32_t end() const { return end_.load(memory_order_acquire); }

  // Trimming zeroes slots. Every version up to this one was issued before the slot was zeroed.
  uint64_t VersionFloor(uint32_t index) const;

  // Whether the slot belongs to the process that this one was forked from.
  bool IsInherited(uint32_t index) const { return index < inherited_end_; }

  // For a debugger, which can call nothing.
  struct Layout {
    const void* segments;       // An array of pointers, each to `segment_slots` slots.
    const void* end;            // A uint32_t.
    const void* inherited_end;  // A uint32_t.
    uint64_t segment_slots;
  };
  Layout layout() const { return {&segments_, &end_, &inherited_end_, kSegmentSlots}; }

  // Gives all of a cache back, as its thread ends or idles.
  void Flush(SlotCache* cache) { Drain(cache, cache->size); }

  // Gives the pages of long-unused slots back to the kernel. True if a later call may give more.
  bool Trim();

  // In the child of a fork: abandons every slot. No cache from before may be used again.
  void ResetAfterFork();

 protected:
  struct SlotType {
    size_t size;
    // Reads the last version that a free slot was issued under.
    uint64_t (*read_version)(const void* slot);
    // Sets up a zeroed slot as free, last issued under `version`.
    void (*initialize)(void* slot, uint32_t index, uint64_t version);
  };

  static constexpr int kSegmentBits = 12;
  static constexpr uint32_t kSegmentSlots = uint32_t{1} << kSegmentBits;

  char* SegmentOf(uint32_t index) const {
    // Acquire: pairs with the release in MapSegment(), for an id that was invented and not passed.
    return segments_[index >> kSegmentBits].load(memory_order_acquire);
  }
  bool Refill(SlotCache* cache, const SlotType* type);
  void Drain(SlotCache* cache, uint32_t count);

 private:
  struct Block;

  Block* BlockOf(uint32_t index) const;
  char* Address(uint32_t index) const;
  bool MapSegment(uint32_t first_index);
  Block* TakeBlock();
  void ReleaseBlock(Block* block);

  // Set by the first Refill(), so that a pool is all zero and takes no room in the library's file.
  const SlotType* type_ = nullptr;
  uint32_t inherited_end_ = 0;
  Atomic<uint32_t> end_{0};

  alignas(kCacheLine) SpinLock lock_;  // Guards the lists, their blocks and the counts.
  Block* partly_free_ = nullptr;
  Block* all_free_ = nullptr;
  Block* zeroed_ = nullptr;
  size_t all_free_count_ = 0;
  size_t unused_since_trim_ = 0;  // The least that all_free_count_ has been since Trim().

  alignas(kCacheLine) std::array<Atomic<char*>, kMaxSlots / kSegmentSlots> segments_{};
};

// Define one at namespace scope; it needs no construction at run time. T is never constructed or
// destroyed. All-zero bytes must read as a free T that matches no id, and T provides:
//   uint64_t LastVersion() const;
//   void InitSlot(uint32_t index, uint64_t last_version);
// The owner retires a slot whose versions have run out by not freeing it, and subscribes Trim() and
// ResetAfterFork() through base/lifecycle.h.
template <typename T>
class SlotPool : public SlotArena {
 public:
  // Null if memory or indexes have run out.
  T* Allocate(SlotCache* cache) {
    if (BTHREAD_UNLIKELY(cache->size == 0) && !Refill(cache, &kType)) return nullptr;
    return At(cache->indexes[--cache->size]);
  }

  void Free(SlotCache* cache, uint32_t index) {
    if (BTHREAD_UNLIKELY(cache->size == cache->indexes.size())) Drain(cache, SlotCache::kBatch);
    cache->indexes[cache->size++] = index;
  }

  // The slot at an index that has been handed out.
  T* At(uint32_t index) const {
    return reinterpret_cast<T*>(SegmentOf(index)) + index % kSegmentSlots;
  }

  // The slot at any index below kMaxSlots, or null if there is none.
  T* Find(uint32_t index) const {
    T* segment = reinterpret_cast<T*>(SegmentOf(index));
    return segment == nullptr ? nullptr : segment + index % kSegmentSlots;
  }

 private:
  static uint64_t ReadVersion(const void* slot) {
    return static_cast<const T*>(slot)->LastVersion();
  }
  static void Initialize(void* slot, uint32_t index, uint64_t version) {
    static_cast<T*>(slot)->InitSlot(index, version);
  }
  static constexpr SlotType kType{sizeof(T), ReadVersion, Initialize};
};

}  // namespace bthread::internal
