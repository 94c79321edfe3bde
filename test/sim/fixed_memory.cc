#include "fixed_memory.h"

#include <sys/mman.h>

#include <algorithm>
#include <array>
#include <cstdint>
#include <cstdlib>
#include <new>
#include <utility>

#include "base/log.h"

// NOLINTNEXTLINE(bugprone-reserved-identifier): the linker's name for the wrapped function.
extern "C" void* __real_mmap(void* address, size_t bytes, int protection, int flags, int fd,
                             off_t offset);

namespace bthread::sim {
namespace {

// Far from the program, and below all that the kernel places by itself.
constexpr uintptr_t kHeap = uintptr_t{1} << 33;
constexpr uintptr_t kMappings = uintptr_t{1} << 34;
constexpr size_t kMappingStep = size_t{1} << 16;  // A multiple of any page size.

// Blocks are powers of two and aligned to their size. Each size has a region to itself, so that an
// address tells the size.
constexpr int kLeastSizeLog2 = 4;
constexpr int kSizes = 24;
constexpr int kRegionLog2 = 28;

struct FreeBlock {
  FreeBlock* next;
};

bool g_fixed = false;
uintptr_t g_next_mapping = kMappings;
std::array<size_t, kSizes> g_used{};
std::array<FreeBlock*, kSizes> g_free{};

void* MapAt(uintptr_t address, size_t bytes, int protection, int flags) {
  void* wanted = reinterpret_cast<void*>(address);
  if (__real_mmap(wanted, bytes, protection, flags | MAP_NORESERVE, -1, 0) != wanted) {
    internal::Die("the simulator cannot map %zu bytes at %p", bytes, wanted);
  }
  return wanted;
}

void* Allocate(size_t bytes, size_t alignment = alignof(max_align_t)) {
  if (!g_fixed) return aligned_alloc(alignment, (bytes / alignment + 1) * alignment);
  int size = 0;
  while (size_t{1} << (size + kLeastSizeLog2) < std::max(bytes, alignment)) ++size;
  if (size >= kSizes || g_used[size] >> kRegionLog2 != 0) {
    internal::Die("the simulator's heap has no room for %zu bytes", bytes);
  }
  if (g_free[size] != nullptr) return std::exchange(g_free[size], g_free[size]->next);
  const size_t offset =
      std::exchange(g_used[size], g_used[size] + (size_t{1} << (size + kLeastSizeLog2)));
  return reinterpret_cast<void*>(kHeap + (static_cast<uintptr_t>(size) << kRegionLog2) + offset);
}

void Free(void* block) {
  const uintptr_t size = (reinterpret_cast<uintptr_t>(block) - kHeap) >> kRegionLog2;
  if (!g_fixed || size >= kSizes) return free(block);
  g_free[size] = new (block) FreeBlock{g_free[size]};
}

}  // namespace

void UseFixedAddresses() {
  MapAt(kHeap, size_t{kSizes} << kRegionLog2, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS);
  g_fixed = true;
}

}  // namespace bthread::sim

using namespace bthread::sim;

// NOLINTNEXTLINE(bugprone-reserved-identifier)
extern "C" void* __wrap_mmap(void* address, size_t bytes, int protection, int flags, int fd,
                             off_t offset) {
  if (!g_fixed || fd >= 0) return __real_mmap(address, bytes, protection, flags, fd, offset);
  const size_t span = (bytes / kMappingStep + 1) * kMappingStep;
  return MapAt(std::exchange(g_next_mapping, g_next_mapping + span), bytes, protection, flags);
}

// The array and no-throw forms call these.
void* operator new(size_t bytes) { return Allocate(bytes); }
void* operator new(size_t bytes, std::align_val_t alignment) {
  return Allocate(bytes, static_cast<size_t>(alignment));
}
void operator delete(void* block) noexcept { Free(block); }
void operator delete(void* block, size_t /*bytes*/) noexcept { Free(block); }
void operator delete(void* block, std::align_val_t /*alignment*/) noexcept { Free(block); }
void operator delete(void* block, size_t /*bytes*/, std::align_val_t /*alignment*/) noexcept {
  Free(block);
}
