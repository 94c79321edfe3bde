// What base/atomic.h in this folder turns each atomic operation into.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>

namespace bthread::instrumented {

struct Site {
  static constexpr Site Here(const char* file = __builtin_FILE(),
                             const char* function = __builtin_FUNCTION(),
                             int line = __builtin_LINE()) {
    return {file, function, line};
  }

  const char* file;
  const char* function;
  int line;
};

struct Location {
  const void* address;
  size_t bytes;
};
enum class Operation { kLoad, kStore, kExchange, kAdd, kAnd, kOr, kCompareExchange, kFence };

uint64_t Load(Location at, std::memory_order order, Site site);
void Store(Location at, uint64_t value, std::memory_order order, Site site);
uint64_t Modify(Location at, Operation operation, uint64_t operand, std::memory_order order,
                Site site);
bool CompareExchange(Location at, uint64_t* expected, uint64_t desired, bool weak,
                     std::memory_order order, std::memory_order failure_order, Site site);
void Fence(Site site);
void FenceAfterRmw(Site site);

// What a Modify() leaves in its location.
inline uint64_t Apply(Operation operation, uint64_t value, uint64_t operand, size_t bytes) {
  if (operation == Operation::kAdd) return (value + operand) & ~uint64_t{0} >> (64 - 8 * bytes);
  if (operation == Operation::kAnd) return value & operand;
  return operation == Operation::kOr ? value | operand : operand;
}

}  // namespace bthread::instrumented
