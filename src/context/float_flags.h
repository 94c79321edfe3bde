// The floating-point exception flags that a stack switch leaves with the thread: SSE's on x86-64,
// and the FPSR on aarch64. <fenv.h> would not do, since it mixes in the x87's, which are switched.
#pragma once

#include <cstdint>

namespace bthread::internal {

#if defined(__x86_64__)

inline constexpr uint32_t kSseFlagBits = 0x3f;

inline uint32_t FloatFlags() { return __builtin_ia32_stmxcsr() & kSseFlagBits; }

// Writing them is slow, and they seldom differ.
inline void SetFloatFlags(uint32_t flags) {
  const uint32_t status = __builtin_ia32_stmxcsr();
  if ((status & kSseFlagBits) != flags) __builtin_ia32_ldmxcsr((status & ~kSseFlagBits) | flags);
}

#else

inline uint32_t FloatFlags() {
  uint64_t status = 0;
  asm volatile("mrs %0, fpsr" : "=r"(status));
  return static_cast<uint32_t>(status);
}

inline void SetFloatFlags(uint32_t flags) {
  if (flags != FloatFlags()) asm volatile("msr fpsr, %0" : : "r"(uint64_t{flags}));
}

#endif

}  // namespace bthread::internal
