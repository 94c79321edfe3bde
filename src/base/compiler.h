// What the library asks of the compiler and the CPU beyond standard C++.
#pragma once

#include <cstddef>

#define BTHREAD_LIKELY(condition) __builtin_expect(static_cast<bool>(condition), true)
#define BTHREAD_UNLIKELY(condition) __builtin_expect(static_cast<bool>(condition), false)
#define BTHREAD_ALWAYS_INLINE inline __attribute__((always_inline))
#define BTHREAD_NOINLINE __attribute__((noinline))
#define BTHREAD_COLD __attribute__((noinline, cold))

// Marks a function that runs as the library loads: before its flags are registered (priority 103),
// and before the program's own constructors even in a static link.
#define BTHREAD_AT_LOAD __attribute__((constructor(102)))

// A thread-local that is read without a function call. Keep these few and small: they come out of
// the little static TLS that the loader keeps for dlopen. A bthread may change threads in any call
// that parks, so read them only inside a BTHREAD_NOINLINE function that starts with
// BTHREAD_READS_THREAD_STATE() and does not park.
#define BTHREAD_THREAD_LOCAL __thread __attribute__((tls_model("initial-exec")))

// Stops the optimiser from deducing that a function is pure, and merging two calls of it.
#define BTHREAD_READS_THREAD_STATE() asm volatile("")

#if defined(__has_feature)
#define BTHREAD_HAS_FEATURE(feature) __has_feature(feature)
#else
#define BTHREAD_HAS_FEATURE(feature) 0
#endif

#if defined(__SANITIZE_THREAD__) || BTHREAD_HAS_FEATURE(thread_sanitizer)
#define BTHREAD_TSAN 1
#endif
#if defined(__SANITIZE_ADDRESS__) || BTHREAD_HAS_FEATURE(address_sanitizer)
#define BTHREAD_ASAN 1
#endif

namespace bthread::internal {

inline constexpr size_t kCacheLine = 64;

}  // namespace bthread::internal
