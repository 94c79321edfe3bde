#include "context/stack_class.h"

#include <unistd.h>

#include <algorithm>

namespace {
constexpr int64_t kLeast = 8192;
constexpr int64_t kMost = bthread::internal::kMaxStackBytes;
}  // namespace

BTHREAD_DEFINE_INT32(stack_size_small, 32768, "Bytes in a SMALL stack", 1, kMost);
BTHREAD_DEFINE_INT32(stack_size_normal, 1048576, "Bytes in a NORMAL stack", 1, kMost);
BTHREAD_DEFINE_INT32(stack_size_large, 8388608, "Bytes in a LARGE stack", 1, kMost);
BTHREAD_DEFINE_INT32(tc_stack_small, 32, "SMALL stacks that each worker caches", 0, 65536);
BTHREAD_DEFINE_INT32(tc_stack_normal, 8, "NORMAL stacks that each worker caches", 0, 65536);

namespace bthread::internal {
namespace {

constexpr int32_t kNotYetUsed = INT32_MIN;

// Small sizes are rounded up, and a flag that was assigned directly has not been validated.
size_t Sane(int32_t bytes) { return std::clamp<int64_t>(bytes, kLeast, kMost); }

}  // namespace

std::array<Atomic<int32_t>, kFirstSizedStack> g_named_stack_bytes{kNotYetUsed, kNotYetUsed,
                                                                  kNotYetUsed};

StackClass StackClassFor(size_t bytes) {
  int log2 = kMinStackLog2;
  while ((size_t{1} << log2) < bytes) ++log2;
  return static_cast<StackClass>(kFirstSizedStack + log2 - kMinStackLog2);
}

StackClass ResolveChangedStackClass(StackClass named) {
  const int32_t wanted = StackSizeFlag(named);
  int32_t fixed = kNotYetUsed;
  // Relaxed: whoever later allocates the stack has received the bthread from this thread.
  if (g_named_stack_bytes[named].load(memory_order_relaxed) == kNotYetUsed &&
      g_named_stack_bytes[named].compare_exchange_strong(fixed, wanted, memory_order_relaxed)) {
    return named;
  }
  return StackClassFor(Sane(wanted));
}

size_t StackBytes(StackClass stack_class) {
  if (stack_class < kFirstSizedStack) {
    return RoundUpToPages(Sane(g_named_stack_bytes[stack_class].load(memory_order_relaxed)));
  }
  // One page more, so that the library's own use of the top comes out of no promised byte.
  return RoundUpToPages(size_t{1} << (stack_class - kFirstSizedStack + kMinStackLog2)) + PageSize();
}

int StackCacheLimit(StackClass stack_class) {
  constexpr size_t kHuge = size_t{4} << 20;
  if (stack_class == kSmallStack) return std::max(1, ReadFlag(FLAGS_tc_stack_small));
  if (stack_class != kNormalStack && StackBytes(stack_class) > kHuge) return 2;
  return std::max(1, ReadFlag(FLAGS_tc_stack_normal));
}

size_t PageSize() { return getpagesize(); }

}  // namespace bthread::internal
