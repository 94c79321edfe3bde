#include "context/stack.h"

#include <algorithm>
#include <utility>

#include "context/stack_pool.h"

namespace bthread::internal {

Stack* CutAfter(Stack** list, size_t count) {
  for (; count > 0 && *list != nullptr; --count) list = &(*list)->next;
  return std::exchange(*list, nullptr);
}

Stack* StackCache::Take(StackClass stack_class) {
  if (Stack* stack = TakeCached(stack_class)) return stack;
  Stack* stack = AllocateStacks(stack_class, std::max(1, StackCacheLimit(stack_class) / 2));
  if (stack == nullptr) {
    Flush();
    return AllocateStacks(stack_class, 1);
  }
  for (Stack* extra = stack->next; extra != nullptr;) Put(std::exchange(extra, extra->next));
  return stack;
}

// Keeps the warmer half.
void StackCache::MakeRoom(StackClass stack_class) {
  Shelf& shelf = shelves_[stack_class];
  const int limit = StackCacheLimit(stack_class);
  FreeStacks(CutAfter(&shelf.first, limit / 2));
  shelf.room = limit;
  for (const Stack* kept = shelf.first; kept != nullptr; kept = kept->next) --shelf.room;
}

void StackCache::Flush() {
  for (Shelf& shelf : shelves_) {
    FreeStacks(shelf.first);
    shelf = {};
  }
}

}  // namespace bthread::internal
