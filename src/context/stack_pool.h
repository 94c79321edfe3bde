// The process's stacks, behind the workers' caches. A stack that stays free for a whole round of
// housekeeping loses its pages, and a mapping whose stacks have all lost theirs is unmapped.
#pragma once

#include <cstddef>

#include "context/stack.h"

namespace bthread::internal {

// A null-terminated list of up to `most` stacks. Empty, after a rate-limited message, if address
// space or memory has run out.
Stack* AllocateStacks(StackClass stack_class, size_t most);

// Frees a null-terminated list of stacks of one class.
void FreeStacks(Stack* first);

struct StackStats {
  size_t in_use;  // Held by bthreads or by workers' caches.
  size_t warm;    // Free, and still holding their pages.
  size_t mapped_bytes;
};
StackStats GetStackStats();

}  // namespace bthread::internal
