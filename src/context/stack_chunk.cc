#include "context/stack_chunk.h"

#include <sys/mman.h>

#include <algorithm>
#include <new>
#include <utility>

#include "base/sanitizers.h"

namespace bthread::internal {
namespace {

template <typename Action>
void ForEachBit(uint64_t mask, Action action) {
  for (; mask != 0; mask &= mask - 1) action(__builtin_ctzll(mask));
}

}  // namespace

StackChunk* StackChunk::Map(StackClass stack_class, int count) {
  auto* chunk = new (std::nothrow) StackChunk{};
  if (chunk == nullptr) return nullptr;
  chunk->stack_class = stack_class;
  chunk->guard_bytes = GuardBytes();
  chunk->stride = chunk->guard_bytes + StackBytes(stack_class);
  for (; count > 0; count /= 2) {
    const size_t bytes = count * chunk->stride;
    void* memory = mmap(nullptr, bytes, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_STACK, -1, 0);
    if (memory == MAP_FAILED) continue;
    madvise(memory, bytes, MADV_NOHUGEPAGE);  // One touched byte must not cost two megabytes.
    AddLeakCheckRoot(memory, bytes);
    chunk->base = static_cast<char*>(memory);
    chunk->all = chunk->cold = ~uint64_t{0} >> (kMaxStacks - count);
    return chunk;
  }
  delete chunk;
  return nullptr;
}

void StackChunk::Unmap(StackChunk* chunk) {
  const size_t bytes = chunk->count() * chunk->stride;
  RemoveLeakCheckRoot(chunk->base, bytes);
  // Unmapping can fail, by splitting a mapping when there are too many already.
  if (munmap(chunk->base, bytes) != 0) madvise(chunk->base, bytes, MADV_DONTNEED);
  ForgetProtectedGuards(
      static_cast<int>(std::count(chunk->guards.begin(), chunk->guards.end(), Guard::kProtected)));
  delete chunk;
}

Stack* StackChunk::StackAt(int index) const {
  // Staggered, or the hot tops of all stacks would compete for the same few cache sets.
  constexpr int kColours = 16;
  static_assert(sizeof(Stack) <= kCacheLine);
  return reinterpret_cast<Stack*>(base + (index + 1) * stride -
                                  (1 + index * 5 % kColours) * kCacheLine);
}

// A system call and a page fault for each stack are most of its cost. This is only a short cut:
// PrepareOne() does whatever it leaves undone.
void StackChunk::PrepareInBulk(uint64_t mask) {
  std::array<iovec, kMaxStacks> ranges{};
  size_t used = 0;
  bool unguarded = guard_bytes != 0;
  ForEachBit(mask, [&](int index) {
    ranges[used++] = {base + index * stride, guard_bytes};
    unguarded &= guards[index] == Guard::kNone;
  });
  if (unguarded && InstallGuardRegions(ranges.data(), used)) {
    ForEachBit(mask, [&](int index) { guards[index] = Guard::kRegion; });
  }
  for (size_t i = 0; i < used; ++i) {
    ranges[i] = {static_cast<char*>(ranges[i].iov_base) + stride - PageSize(), PageSize()};
  }
  Populate(ranges.data(), used);
}

Stack* StackChunk::Prepare(uint64_t mask) {
  if (__builtin_popcountll(mask) > 1) PrepareInBulk(mask);
  Stack* list = nullptr;
  ForEachBit(mask, [&](int index) { list = PrepareOne(index, list); });
  return list;
}

Stack* StackChunk::List(uint64_t mask) const {
  Stack* list = nullptr;
  ForEachBit(mask, [&](int index) { StackAt(index)->next = std::exchange(list, StackAt(index)); });
  return list;
}

Stack* StackChunk::PrepareOne(int index, Stack* rest) {
  char* guard = base + index * stride;
  Guard& kind = guards[index];
  if (guard_bytes != 0 && (kind == Guard::kNone || kind == Guard::kCanary)) {
    kind = InstallGuard(guard, guard_bytes);
  }
  Stack* stack = StackAt(index);
  *stack = {guard + guard_bytes, reinterpret_cast<char*>(stack), rest,   this,
            stack_class,         kind == Guard::kCanary,         nullptr};
#ifdef BTHREAD_VALGRIND
  valgrind_ids[index] = VALGRIND_STACK_REGISTER(stack->limit, stack->top);
#endif
  return stack;
}

void StackChunk::Retire(uint64_t mask, bool drop_pages) {
  ForEachBit(mask, [&](int index) {
#ifdef BTHREAD_VALGRIND
    VALGRIND_STACK_DEREGISTER(valgrind_ids[index]);
#endif
    if (UnderThreadSanitizer() && StackAt(index)->tsan_fiber != nullptr) {
      __tsan_destroy_fiber(StackAt(index)->tsan_fiber);
    }
    if (drop_pages) {
      madvise(base + index * stride + guard_bytes, stride - guard_bytes, MADV_DONTNEED);
    }
  });
}

}  // namespace bthread::internal
