#include "sync/wait_table.h"

#include <algorithm>
#include <new>
#include <utility>

#include "base/errno_guard.h"
#include "base/lifecycle.h"

namespace bthread::internal {
namespace {

BTHREAD_AT_LOAD void Subscribe() { AtForkInChild(WaitShard::ResetAfterFork); }

}  // namespace

std::array<WaitShard, size_t{1} << WaitShard::kShardBits> WaitShard::shards_;

void WaitShard::InsertByPriority(QueuedWaiter** link, QueuedWaiter* waiter, bool at_front) {
  if (waiter->priority == 0 && !at_front) return RingPushBack(link, waiter);  // Without a search.
  const int least_ahead = waiter->priority + (at_front ? 1 : 0);
  if ((*link)->priority < least_ahead) return RingPushFront(link, waiter);
  QueuedWaiter* behind = (*link)->next;
  while (behind != *link && behind->priority >= least_ahead) behind = behind->next;
  RingPushBack(&behind, waiter);
}

// Without memory the overflows just get longer.
void WaitShard::Grow() {
  const ErrnoGuard keep_errno;
  const uint32_t old_count = buckets();
  const int bits = std::max(bucket_bits_ + 1, kFirstHeapBits);
  auto* heap = new (std::nothrow) WaitBucket[size_t{1} << bits]();
  if (heap == nullptr) return;
  WaitBucket* old_heap = std::exchange(heap_, heap);
  bucket_bits_ = bits;
  for (uint32_t i = 0; i < old_count; ++i) {
    Rehash(std::exchange(old_heap == nullptr ? only_bucket_ : old_heap[i], {}));
  }
  delete[] old_heap;
}

void WaitShard::Rehash(const WaitBucket& old) {
  for (const auto& [address, ring] : old.entries) {
    if (ring != nullptr) BucketOf(address)->Add(address, ring);
  }
  for (QueuedWaiter* ring = old.overflow; ring != nullptr;) {
    QueuedWaiter* next = std::exchange(ring->next_ring, nullptr);
    BucketOf(ring->address.get())->Add(ring->address.get(), ring);
    ring = next;
  }
}

void WaitShard::Shrink() {
  const ErrnoGuard keep_errno;
  delete[] std::exchange(heap_, nullptr);
  bucket_bits_ = 0;
}

void WaitShard::ResetAfterFork() {
  for (WaitShard& shard : shards_) new (&shard) WaitShard();
}

}  // namespace bthread::internal
