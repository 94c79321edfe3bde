// Replaces operator new, to count its calls and to make them fail. Include it in one file of a
// program. Sanitizers have their own, so under them it does nothing: see kControlsAllocation.
#pragma once

#include <atomic>
#include <cstdint>
#include <cstdlib>
#include <new>

#include "base/compiler.h"

namespace bthread::test {

inline std::atomic<int64_t> g_allocations{0};
inline std::atomic<bool> g_allocations_fail{false};

#if defined(BTHREAD_ASAN) || defined(BTHREAD_TSAN)
inline constexpr bool kControlsAllocation = false;
#else
inline constexpr bool kControlsAllocation = true;
#endif

}  // namespace bthread::test

#if !defined(BTHREAD_ASAN) && !defined(BTHREAD_TSAN)
// NOLINTBEGIN(misc-definitions-in-headers): replacements may not be inline.
BTHREAD_NOINLINE void* operator new(size_t size) {
  ++bthread::test::g_allocations;
  void* memory = bthread::test::g_allocations_fail ? nullptr : malloc(size);
  if (memory == nullptr) throw std::bad_alloc();
  return memory;
}
BTHREAD_NOINLINE void operator delete(void* memory) noexcept { free(memory); }
BTHREAD_NOINLINE void operator delete(void* memory, size_t /*size*/) noexcept { free(memory); }
// NOLINTEND(misc-definitions-in-headers)
#endif
