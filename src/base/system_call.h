// A system call that is made in the caller's own frame.
//
// With the kernel's defences against speculation, the CPU mispredicts each return from a function
// that was called before the kernel was entered. That costs 2% of a cached read for each frame, and
// libc's syscall() is one. Its other wrappers also pay for being cancellation points.
#pragma once

#include "base/compiler.h"

namespace bthread::internal {

// Returns the result or minus an error number, and leaves errno alone.
BTHREAD_ALWAYS_INLINE long SystemCall(long number, long a, long b, long c, long d, long e, long f) {
#if defined(__x86_64__)
  register long fourth asm("r10") = d;
  register long fifth asm("r8") = e;
  register long sixth asm("r9") = f;
  asm volatile("syscall"
               : "+a"(number)
               : "D"(a), "S"(b), "d"(c), "r"(fourth), "r"(fifth), "r"(sixth)
               : "rcx", "r11", "memory");
  return number;
#else
  register long call asm("x8") = number;
  register long first asm("x0") = a;
  register long second asm("x1") = b;
  register long third asm("x2") = c;
  register long fourth asm("x3") = d;
  register long fifth asm("x4") = e;
  register long sixth asm("x5") = f;
  asm volatile("svc 0"
               : "+r"(first)
               : "r"(call), "r"(second), "r"(third), "r"(fourth), "r"(fifth), "r"(sixth)
               : "memory");
  return first;
#endif
}

}  // namespace bthread::internal
