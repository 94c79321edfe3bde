// The sizes that stacks come in.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "base/atomic.h"
#include "base/compiler.h"
#include "base/flags.h"

BTHREAD_DECLARE_INT32(stack_size_small);
BTHREAD_DECLARE_INT32(stack_size_normal);
BTHREAD_DECLARE_INT32(stack_size_large);

namespace bthread::internal {

// Stacks of one class have one size. The first three have the sizes that the stack_size_* flags had
// when each was first used. The rest are powers of two, for any other size.
using StackClass = uint8_t;
inline constexpr StackClass kSmallStack = 0;
inline constexpr StackClass kNormalStack = 1;
inline constexpr StackClass kLargeStack = 2;
inline constexpr StackClass kFirstSizedStack = 3;
inline constexpr int kMinStackLog2 = 14;
inline constexpr int kMaxStackLog2 = 30;
inline constexpr size_t kMaxStackBytes = size_t{1} << kMaxStackLog2;
inline constexpr StackClass kStackClassCount = kFirstSizedStack + kMaxStackLog2 - kMinStackLog2 + 1;

// The least sized class that holds `bytes`, which is at most kMaxStackBytes.
StackClass StackClassFor(size_t bytes);

// What the flag of one of the first three classes says now.
inline int32_t StackSizeFlag(StackClass named) {
  if (named == kNormalStack) return ReadFlag(FLAGS_stack_size_normal);
  return ReadFlag(named == kSmallStack ? FLAGS_stack_size_small : FLAGS_stack_size_large);
}

extern std::array<Atomic<int32_t>, kFirstSizedStack> g_named_stack_bytes;
StackClass ResolveChangedStackClass(StackClass named);

// The class that honours a named size's flag: its own, unless the flag has changed since.
inline StackClass ResolveStackClass(StackClass named) {
  const bool same = StackSizeFlag(named) == g_named_stack_bytes[named].load(memory_order_relaxed);
  return BTHREAD_LIKELY(same) ? named : ResolveChangedStackClass(named);
}

// The size of a class's stacks, in whole pages and without the guard.
size_t StackBytes(StackClass stack_class);

// How many of them a worker may cache; at least 1.
int StackCacheLimit(StackClass stack_class);

size_t PageSize();
inline size_t RoundUpToPages(size_t bytes) { return (bytes + PageSize() - 1) & ~(PageSize() - 1); }

}  // namespace bthread::internal
