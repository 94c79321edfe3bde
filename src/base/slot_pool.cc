#include "base/slot_pool.h"

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>

#include "base/errno_guard.h"
#include "base/intrusive_list.h"
#include "base/sanitizers.h"

namespace bthread::internal {
namespace {

constexpr uint32_t kBlockSlots = 64;
constexpr uint64_t kAllFree = ~uint64_t{0};
static_assert(kBlockSlots <= SlotCache::kBatch);

}  // namespace

// The unit of trimming. A segment is its slots followed by their blocks' records. A block with any
// free slot is on exactly one of the arena's lists.
struct SlotArena::Block {
  Block* next;
  Block* prev;
  uint64_t free_mask;
  Relaxed<uint64_t> version_floor;
  uint32_t first_index;
};

char* SlotArena::Address(uint32_t index) const {
  return SegmentOf(index) + index % kSegmentSlots * type_->size;
}

SlotArena::Block* SlotArena::BlockOf(uint32_t index) const {
  auto* blocks = reinterpret_cast<Block*>(SegmentOf(index) + kSegmentSlots * type_->size);
  return &blocks[index % kSegmentSlots / kBlockSlots];
}

uint64_t SlotArena::VersionFloor(uint32_t index) const {
  // The caller has just read a zeroed slot. The floor was stored before the system call that
  // zeroed it, so it only remains to keep this load after that one.
  FullFence();
  return BlockOf(index)->version_floor.get();
}

bool SlotArena::MapSegment(uint32_t first_index) {
  const ErrnoGuard keep_errno;
  const size_t bytes = kSegmentSlots * type_->size + kSegmentSlots / kBlockSlots * sizeof(Block);
  void* memory = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED) return false;
  AddLeakCheckRoot(memory, bytes);
  segments_[first_index >> kSegmentBits].store(static_cast<char*>(memory), memory_order_release);
  return true;
}

// Takes a block off its list, preferring those that cannot be trimmed anyway. A block whose slots
// have yet to be initialised comes back with an empty mask.
SlotArena::Block* SlotArena::TakeBlock() {
  for (Block** list : {&partly_free_, &all_free_, &zeroed_}) {
    Block* block = *list;
    if (block == nullptr) continue;
    RingRemove(list, block);
    if (list == &all_free_) unused_since_trim_ = std::min(unused_since_trim_, --all_free_count_);
    return block;
  }
  const uint32_t first = end_.load(memory_order_relaxed);
  // The last block stays unused, so that owners can pack `index + 1` into kSlotIndexBits.
  if (first + kBlockSlots == kMaxSlots) return nullptr;
  if (first % kSegmentSlots == 0 && !MapSegment(first)) return nullptr;
  end_.store(first + kBlockSlots, memory_order_release);
  Block* block = BlockOf(first);
  block->first_index = first;
  return block;
}

bool SlotArena::Refill(SlotCache* cache, const SlotType* type) {
  std::unique_lock<SpinLock> lock(lock_);
  if (type_ == nullptr) type_ = type;
  while (cache->size < SlotCache::kBatch / 2) {
    Block* block = TakeBlock();
    if (block == nullptr) break;
    uint64_t mask = block->free_mask;
    block->free_mask = 0;
    if (mask == 0) {
      lock.unlock();  // Page faults follow. The block fills the cache, so the loop ends here.
      for (uint32_t index = block->first_index; index < block->first_index + kBlockSlots; ++index) {
        type_->initialize(Address(index), index, block->version_floor.get());
      }
      mask = kAllFree;
    }
    // Highest first, so that allocation walks up through memory and the prefetcher follows.
    while (mask != 0) {
      const int bit = 63 - __builtin_clzll(mask);
      mask ^= uint64_t{1} << bit;
      cache->indexes[cache->size++] = block->first_index + bit;
    }
  }
  return cache->size != 0;
}

// Gives back the cache's `count` coldest slots.
void SlotArena::Drain(SlotCache* cache, uint32_t count) {
  {
    const SpinGuard guard(lock_);
    for (uint32_t i = 0; i < count; ++i) {
      Block* block = BlockOf(cache->indexes[i]);
      if (block->free_mask == 0) RingPushBack(&partly_free_, block);
      block->free_mask |= uint64_t{1} << cache->indexes[i] % kBlockSlots;
      if (block->free_mask != kAllFree) continue;
      RingRemove(&partly_free_, block);
      RingPushFront(&all_free_, block);
      ++all_free_count_;
    }
  }
  std::copy(cache->indexes.begin() + count, cache->indexes.begin() + cache->size,
            cache->indexes.begin());
  cache->size -= count;
}

// Zeroes the whole pages inside a block that is on no list.
void SlotArena::ReleaseBlock(Block* block) {
  uint64_t floor = block->version_floor.get();
  for (uint32_t i = 0; i < kBlockSlots; ++i) {
    floor = std::max(floor, type_->read_version(Address(block->first_index + i)));
  }
  block->version_floor.set(floor);
  block->free_mask = 0;

  const size_t page = sysconf(_SC_PAGESIZE);
  char* start = Address(block->first_index);
  const size_t skip = (page - reinterpret_cast<uintptr_t>(start) % page) % page;
  const size_t bytes = kBlockSlots * type_->size;
  if (bytes >= skip + page) madvise(start + skip, (bytes - skip) / page * page, MADV_DONTNEED);
}

bool SlotArena::Trim() {
  const ErrnoGuard keep_errno;
  std::unique_lock<SpinLock> lock(lock_);
  while (unused_since_trim_ > 0) {
    Block* coldest = all_free_->prev;
    RingRemove(&all_free_, coldest);
    --all_free_count_;
    --unused_since_trim_;
    lock.unlock();
    ReleaseBlock(coldest);
    lock.lock();
    RingPushFront(&zeroed_, coldest);
  }
  unused_since_trim_ = all_free_count_;
  return all_free_count_ != 0;
}

void SlotArena::ResetAfterFork() {
  lock_.unlock();
  partly_free_ = all_free_ = zeroed_ = nullptr;
  all_free_count_ = unused_since_trim_ = 0;
  inherited_end_ = end_.load(memory_order_relaxed);
}

}  // namespace bthread::internal
