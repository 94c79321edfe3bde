#include "context/stack.h"

#include "context/stack_pool.h"

namespace bthread::internal {

Stack* StackCache::Take(StackClass stack_class) {
  if (Stack* stack = TakeCached(stack_class)) return stack;
  if (Stack* stack = AllocateStack(stack_class)) return stack;
  Flush();
  return AllocateStack(stack_class);
}

// Keeps the warmer half, so that the pool's lock is taken once in several calls of Put().
void StackCache::MakeRoom(StackClass stack_class) {
  Shelf& shelf = shelves_[stack_class];
  const int limit = StackCacheLimit(stack_class);
  Stack** link = &shelf.first;
  int kept = 0;
  for (; kept < limit / 2 && *link != nullptr; ++kept) link = &(*link)->next;
  FreeStacks(*link);
  *link = nullptr;
  shelf.room = limit - kept;
}

void StackCache::Flush() {
  for (Shelf& shelf : shelves_) {
    FreeStacks(shelf.first);
    shelf = {};
  }
}

}  // namespace bthread::internal
