#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "context/stack.h"
#include "context/stack_guard.h"

namespace bthread::internal {

// One mapping, carved into up to 64 guarded stacks of one class. Each mask has a bit for each.
struct StackChunk {
  static constexpr int kMaxStacks = 64;

  // Maps room for `count` stacks, or for fewer if that fails. Null if not even one fits.
  static StackChunk* Map(StackClass stack_class, int count);
  // Unmaps and deletes a chunk whose stacks are all cold.
  static void Unmap(StackChunk* chunk);

  // Guards and describes cold stacks that the caller has taken, and returns them as a list.
  Stack* Prepare(uint64_t mask);
  // Returns warm stacks that the caller has taken as a list.
  Stack* List(uint64_t mask) const;
  // Makes warm stacks, which the caller has taken, cold. Unmap() drops the pages if that is next.
  void Retire(uint64_t mask, bool drop_pages);

  void PrepareInBulk(uint64_t mask);
  Stack* PrepareOne(int index, Stack* rest);
  Stack* StackAt(int index) const;
  int IndexOf(const Stack* stack) const { return static_cast<int>((stack->limit - base) / stride); }
  int count() const { return __builtin_popcountll(all); }

  char* base;
  size_t stride;  // A guard and a stack.
  size_t guard_bytes;
  uint64_t all;
  StackClass stack_class;

  // Each entry belongs to whoever has taken that stack.
  std::array<Guard, kMaxStacks> guards;
  std::array<unsigned, kMaxStacks> valgrind_ids;

  // Guarded by the lock of the class's pool.
  uint64_t warm;    // Free, with their pages.
  uint64_t cold;    // Free, without.
  uint64_t recent;  // Freed since the last trim.
  StackChunk* next;
  StackChunk* prev;
};

}  // namespace bthread::internal
