#include "context/stack_pool.h"

#include <algorithm>
#include <array>
#include <new>

#include "base/errno_guard.h"
#include "base/intrusive_list.h"
#include "base/lifecycle.h"
#include "base/log.h"
#include "base/spin_lock.h"
#include "context/stack_chunk.h"

namespace bthread::internal {
namespace {

constexpr size_t kMostPreparedAtOnce = 16;

uint64_t LowestBits(uint64_t mask, size_t count) {
  uint64_t rest = mask;
  for (; count > 0 && rest != 0; --count) rest &= rest - 1;
  return mask ^ rest;
}

// The stacks of one class. System calls are made with the lock released.
class alignas(kCacheLine) ClassPool {
 public:
  Stack* Allocate(StackClass stack_class, size_t most) {
    std::unique_lock<SpinLock> lock(lock_);
    StackChunk* chunk = with_warm_ != nullptr ? with_warm_ : only_cold_;
    // A new chunk is always used: one that never was would never be trimmed.
    if (chunk == nullptr) chunk = Grow(stack_class, &lock);
    if (chunk == nullptr) return nullptr;
    const bool warm = chunk->warm != 0;
    // A program that needs many stacks is likely to need a few more.
    const size_t wanted =
        warm ? most : std::clamp<size_t>(stats_.in_use / 8, 1, kMostPreparedAtOnce);
    const uint64_t taken = LowestBits(warm ? chunk->warm : chunk->cold, wanted);
    Update(chunk, chunk->warm & ~taken, chunk->cold & ~taken);
    stats_.in_use += __builtin_popcountll(taken);
    lock.unlock();
    if (warm) return chunk->List(taken);
    Stack* stacks = chunk->Prepare(taken);
    if (Stack* extra = CutAfter(&stacks, most)) Free(extra);
    return stacks;
  }

  void Free(Stack* first) {
    const SpinGuard guard(lock_);
    for (Stack* stack = first; stack != nullptr; stack = stack->next) {
      StackChunk* chunk = stack->chunk;
      const uint64_t bit = uint64_t{1} << chunk->IndexOf(stack);
      chunk->recent |= bit;
      Update(chunk, chunk->warm | bit, chunk->cold);
      --stats_.in_use;
    }
  }

  // Returns whether any warm stack is left.
  bool Trim(bool recent_too) {
    std::unique_lock<SpinLock> lock(lock_);
    for (size_t turns = warm_chunks_; turns > 0 && with_warm_ != nullptr; --turns) {
      StackChunk* chunk = with_warm_->prev;
      with_warm_ = chunk;  // Turns the ring, from the chunk used longest ago.
      const uint64_t stale = recent_too ? chunk->warm : chunk->warm & ~chunk->recent;
      chunk->recent = 0;
      if (stale != 0) Release(chunk, stale, &lock);
    }
    return with_warm_ != nullptr;
  }

  StackStats stats() {
    const SpinGuard guard(lock_);
    return stats_;
  }

 private:
  StackChunk** ListOf(const StackChunk* chunk) {
    if (chunk->warm != 0) return &with_warm_;
    return chunk->cold != 0 ? &only_cold_ : &all_taken_;
  }

  void Link(StackChunk* chunk) {
    RingPushFront(ListOf(chunk), chunk);
    warm_chunks_ += chunk->warm != 0 ? 1 : 0;
    stats_.warm += __builtin_popcountll(chunk->warm);
  }

  void Unlink(StackChunk* chunk) {
    RingRemove(ListOf(chunk), chunk);
    warm_chunks_ -= chunk->warm != 0 ? 1 : 0;
    stats_.warm -= __builtin_popcountll(chunk->warm);
  }

  void Update(StackChunk* chunk, uint64_t warm, uint64_t cold) {
    Unlink(chunk);
    chunk->warm = warm;
    chunk->cold = cold;
    Link(chunk);
  }

  StackChunk* Grow(StackClass stack_class, std::unique_lock<SpinLock>* lock) {
    // Growing with use keeps a small program's address space small.
    const auto count =
        static_cast<int>(std::clamp<size_t>(stats_.in_use, 2, StackChunk::kMaxStacks));
    lock->unlock();
    StackChunk* chunk = StackChunk::Map(stack_class, count);
    lock->lock();
    if (chunk == nullptr) return nullptr;
    stats_.mapped_bytes += chunk->count() * chunk->stride;
    Link(chunk);
    return chunk;
  }

  void Release(StackChunk* chunk, uint64_t stale, std::unique_lock<SpinLock>* lock) {
    const bool whole = (stale | chunk->cold) == chunk->all;
    Update(chunk, chunk->warm & ~stale, whole ? 0 : chunk->cold);
    lock->unlock();
    chunk->Retire(stale, !whole);
    lock->lock();
    if (!whole) {
      Update(chunk, chunk->warm, chunk->cold | stale);
      return;
    }
    Unlink(chunk);
    stats_.mapped_bytes -= chunk->count() * chunk->stride;
    lock->unlock();
    StackChunk::Unmap(chunk);
    lock->lock();
  }

  SpinLock lock_;
  StackChunk* with_warm_ = nullptr;  // Most recently used first.
  StackChunk* only_cold_ = nullptr;
  StackChunk* all_taken_ = nullptr;
  size_t warm_chunks_ = 0;
  StackStats stats_{};
};

std::array<ClassPool, kStackClassCount> g_pools;

bool TrimAll(bool recent_too) {
  bool more = false;
  for (ClassPool& pool : g_pools) more |= pool.Trim(recent_too);
  return more;
}

BTHREAD_AT_LOAD void Subscribe() {
  AtHousekeeping([] { return TrimAll(false); });
  AtForkInChild([] {
    for (ClassPool& pool : g_pools) new (&pool) ClassPool();
  });
}

}  // namespace

Stack* AllocateStacks(StackClass stack_class, size_t most) {
  const ErrnoGuard keep_errno;
  Stack* stack = g_pools[stack_class].Allocate(stack_class, most);
  if (stack != nullptr) return stack;
  TrimAll(true);  // Free stacks of other sizes may be holding the address space.
  stack = g_pools[stack_class].Allocate(stack_class, 1);
  static RateLimit limit;
  if (stack == nullptr && limit.Allow()) {
    LogError(
        "cannot map a stack of %zu bytes beside the %zu in use: address space or memory has run "
        "out (RLIMIT_AS, vm.overcommit_memory, vm.max_map_count). Accepted bthreads wait for a "
        "free stack and new starts fail with ENOMEM; bthreads that hold every stack and wait for "
        "stackless ones cannot go on",
        StackBytes(stack_class), GetStackStats().in_use);
  }
  return stack;
}

void FreeStacks(Stack* first) {
  if (first != nullptr) g_pools[first->stack_class].Free(first);
}

StackStats GetStackStats() {
  StackStats total{};
  for (ClassPool& pool : g_pools) {
    const StackStats stats = pool.stats();
    total.in_use += stats.in_use;
    total.warm += stats.warm;
    total.mapped_bytes += stats.mapped_bytes;
  }
  return total;
}

}  // namespace bthread::internal
