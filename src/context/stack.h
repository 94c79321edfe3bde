// A stack, and the cache of them that each worker keeps.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "base/compiler.h"
#include "context/stack_class.h"

namespace bthread::internal {

struct StackChunk;

// Describes one stack. It sits at the stack's high end, in the page that a bthread touches anyway.
struct Stack {
  char* limit;  // The lowest usable byte. The guard, if any, lies just below.
  char* top;    // Where the first frame goes; aligned to 16 bytes.
  Stack* next;  // Links a free stack into a cache.
  StackChunk* chunk;
  StackClass stack_class;
  bool has_canary;   // No guard could be had, so CanaryIsIntact() stands in for one.
  void* tsan_fiber;  // Only under ThreadSanitizer.
};

// Shortens a list to `count` stacks, and returns the rest.
Stack* CutAfter(Stack** list, size_t count);

// One worker's free stacks. It trades half of what it may hold with the process's pool at a time,
// so that the pool's lock is taken once for several stacks. Not thread-safe.
class StackCache {
 public:
  // The most recently used stack of the class, or null.
  Stack* TakeCached(StackClass stack_class) {
    Shelf& shelf = shelves_[stack_class];
    Stack* stack = shelf.first;
    if (BTHREAD_UNLIKELY(stack == nullptr)) return nullptr;
    shelf.first = stack->next;
    ++shelf.room;
    return stack;
  }

  // TakeCached(), after a refill from the process's pool or the kernel if need be. Null, after a
  // rate-limited message, if address space or memory has run out. Call it on a thread's own stack.
  Stack* Take(StackClass stack_class);

  // The caller may still be running on `stack`, so making room evicts only other stacks.
  void Put(Stack* stack) {
    Shelf& shelf = shelves_[stack->stack_class];
    if (BTHREAD_UNLIKELY(shelf.room == 0)) MakeRoom(stack->stack_class);
    stack->next = shelf.first;
    shelf.first = stack;
    --shelf.room;
  }

  // Gives every stack to the process's pool, where housekeeping gives cold ones' memory back.
  void Flush();

 private:
  struct Shelf {
    Stack* first = nullptr;
    int room = 0;  // How many more it may hold. Starts at 0 so that MakeRoom() reads the flags.
  };

  void MakeRoom(StackClass stack_class);

  std::array<Shelf, kStackClassCount> shelves_{};
};

}  // namespace bthread::internal
