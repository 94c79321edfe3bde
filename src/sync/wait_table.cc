#include "sync/wait_table.h"

#include <new>

#include "base/errno_guard.h"
#include "base/lifecycle.h"

namespace bthread::internal {
namespace {

__attribute__((constructor(102))) void Subscribe() { AtForkInChild(WaitShard::ResetAfterFork); }

}  // namespace

std::array<WaitShard, size_t{1} << WaitShard::kShardBits> WaitShard::shards_;

// Without memory the chains just get longer.
void WaitShard::Grow() {
  const ErrnoGuard keep_errno;
  const uint32_t old_count = mask() + 1;
  auto* chains = new (std::nothrow) QueuedWaiter*[size_t{4} * old_count]();
  if (chains == nullptr) return;
  QueuedWaiter** old_heap = chains_;
  QueuedWaiter** old = old_heap == nullptr ? inline_chains_.data() : old_heap;
  chains_ = chains;
  mask_ = 4 * old_count - 1;
  for (uint32_t i = 0; i < old_count; ++i) {
    while (QueuedWaiter* ring = old[i]) {
      old[i] = ring->next_ring;
      QueuedWaiter** chain = ChainOf(ring->address.get());
      ring->next_ring = *chain;
      *chain = ring;
    }
  }
  delete[] old_heap;
}

// A small table is kept, so that a steady load does not allocate.
void WaitShard::Shrink() {
  constexpr uint32_t kKeptChains = 64;
  if (mask_ < kKeptChains) return;
  const ErrnoGuard keep_errno;
  delete[] chains_;
  chains_ = nullptr;
}

void WaitShard::ResetAfterFork() {
  for (WaitShard& shard : shards_) new (&shard) WaitShard();
}

}  // namespace bthread::internal
