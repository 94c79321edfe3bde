#include "queue/task_store.h"

#include <algorithm>
#include <array>
#include <new>

#include "base/errno_guard.h"
#include "base/lifecycle.h"
#include "base/log.h"
#include "base/per_thread.h"
#include "queue/queue_chores.h"

namespace bthread::internal {
namespace {

constexpr size_t kSmallestBlock = 64;
constexpr int kBlockClasses = 8;         // Each twice the size of the one before, up to 8 KiB.
constexpr size_t kPoolAlignment = 4096;  // A mapping's, so the most that a block can count on.

// Values of TaskStore::block_class_ that name no pool.
constexpr int kInline = -1;
constexpr int kOnHeap = -2;

constexpr uint64_t kLastVersion = UINT64_MAX >> kSlotIndexBits;

// Plain memory: no id leads to a block, so it has no version.
class BlockPool : public SlotArena {
 public:
  explicit BlockPool(size_t block_size)
      : block_type_{block_size, [](const void*) { return uint64_t{0}; },
                    [](void*, uint32_t, uint64_t) {}} {}

  size_t bytes() const { return end() * block_type_.size; }

  void* Allocate(SlotCache* cache, uint32_t* index) {
    if (BTHREAD_UNLIKELY(cache->size == 0) && !Refill(cache, &block_type_)) return nullptr;
    *index = cache->indexes[--cache->size];
    return SegmentOf(*index) + *index % kSegmentSlots * block_type_.size;
  }

  void Free(SlotCache* cache, uint32_t index) {
    if (BTHREAD_UNLIKELY(cache->size == cache->indexes.size())) {
      Drain(cache, SlotCache::kBatch);
      RequestTrim(bytes());
    }
    cache->indexes[cache->size++] = index;
  }

 private:
  const SlotType block_type_;
};

SlotPool<TaskNode> g_nodes;
// Made when a queue first needs them. Few programs need more than one or two.
std::array<Atomic<BlockPool*>, kBlockClasses> g_block_pools{};

// Acquire: pairs with the creation in Init().
BlockPool* PoolOf(int block_class) { return g_block_pools[block_class].load(memory_order_acquire); }

template <typename Visitor>
void ForEachBlockPool(Visitor visit) {
  for (int block_class = 0; block_class < kBlockClasses; ++block_class) {
    if (BlockPool* pool = PoolOf(block_class)) visit(pool, block_class);
  }
}

// A thread's free slots. ThreadCachedPool would not do: blocks have no type, and these pools must
// be trimmed also in a process that has no monitor.
struct Caches {
  ~Caches() {
    g_nodes.Flush(&nodes);
    ForEachBlockPool([this](BlockPool* pool, int index) { pool->Flush(&blocks[index]); });
  }

  SlotCache nodes;
  std::array<SlotCache, kBlockClasses> blocks;
};

BTHREAD_AT_LOAD void Subscribe() {
  AtForkInChild([] {
    g_nodes.ResetAfterFork();
    ForEachBlockPool([](BlockPool* pool, int /*index*/) { pool->ResetAfterFork(); });
  });
}

BTHREAD_ALWAYS_INLINE void FreeInto(Caches* caches, TaskNode* node, int block_class) {
  if (block_class >= 0) PoolOf(block_class)->Free(&caches->blocks[block_class], node->block_index);
  if (BTHREAD_UNLIKELY(node->LastVersion() == kLastVersion)) return;
  const bool overflows = caches->nodes.size == caches->nodes.indexes.size();
  g_nodes.Free(&caches->nodes, node->index);
  if (BTHREAD_UNLIKELY(overflows)) RequestTrim(g_nodes.end() * sizeof(TaskNode));
}

// For a thread that has no memory even for its caches.
BTHREAD_COLD void FreeUncached(TaskNode* node, int block_class) {
  Caches caches;
  FreeInto(&caches, node, block_class);
}

}  // namespace

BTHREAD_COLD int NoQueueMemory() {
  static RateLimit limit;
  if (limit.Allow()) {
    LogError(
        "an ExecutionQueue has no room: address space or memory has run out (RLIMIT_AS), "
        "or there are already %u queues or waiting tasks",
        kMaxSlots);
  }
  return ENOMEM;
}

bool TaskStore::Init(size_t size, size_t alignment) {
  size_ = size;
  alignment_ = static_cast<uint32_t>(std::max(alignment, alignof(std::max_align_t)));
  // A type's alignment divides its size, so any power of two that holds it also aligns it.
  if (size <= TaskNode::kInlineBytes) {
    block_class_ = kInline;
    return true;
  }
  if (size > kSmallestBlock << (kBlockClasses - 1) || alignment > kPoolAlignment) {
    block_class_ = kOnHeap;
    return true;
  }
  block_class_ = 0;
  while (kSmallestBlock << block_class_ < size) ++block_class_;
  if (PoolOf(block_class_) != nullptr) return true;

  auto* pool = new (std::nothrow) BlockPool(kSmallestBlock << block_class_);
  if (pool == nullptr) return false;
  BlockPool* none = nullptr;
  if (!g_block_pools[block_class_].compare_exchange_strong(none, pool, memory_order_acq_rel)) {
    delete pool;
  }
  return true;
}

TaskNode* TaskStore::Allocate() const {
  Caches* caches = PerThread<Caches>::Get();
  TaskNode* node = caches == nullptr ? nullptr : g_nodes.Allocate(&caches->nodes);
  if (BTHREAD_UNLIKELY(node == nullptr)) return nullptr;
  if (block_class_ == kInline) {
    node->task = node->inline_storage.data();
  } else if (block_class_ == kOnHeap) {
    const ErrnoGuard keep_errno;
    node->task = operator new (size_, std::align_val_t{alignment_}, std::nothrow);
  } else {
    node->task = PoolOf(block_class_)->Allocate(&caches->blocks[block_class_], &node->block_index);
  }
  if (BTHREAD_LIKELY(node->task != nullptr)) return node;
  g_nodes.Free(&caches->nodes, node->index);
  return nullptr;
}

void TaskStore::Free(TaskNode* node) const {
  if (BTHREAD_UNLIKELY(g_nodes.IsInherited(node->index))) return;  // The user's code has forked.
  if (BTHREAD_UNLIKELY(block_class_ == kOnHeap)) {
    const ErrnoGuard keep_errno;
    operator delete (node->task, std::align_val_t{alignment_});
  }
  Caches* caches = PerThread<Caches>::Get();
  if (BTHREAD_UNLIKELY(caches == nullptr)) return FreeUncached(node, block_class_);
  FreeInto(caches, node, block_class_);
}

TaskNode* TaskStore::Find(uint32_t index) {
  return g_nodes.IsInherited(index) ? nullptr : g_nodes.Find(index);
}

bool TaskStore::Trim() {
  bool more = g_nodes.Trim();
  ForEachBlockPool([&more](BlockPool* pool, int /*index*/) { more |= pool->Trim(); });
  return more;
}

}  // namespace bthread::internal
