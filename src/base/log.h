// The library's messages, which go through glog. None of these changes errno or throws.
#pragma once

#include "base/atomic.h"
#include "base/clock.h"

namespace bthread::internal {

#define BTHREAD_PRINTF __attribute__((format(printf, 1, 2)))

BTHREAD_PRINTF void LogInfo(const char* format, ...);
BTHREAD_PRINTF void LogWarning(const char* format, ...);
BTHREAD_PRINTF void LogError(const char* format, ...);

// For a broken invariant of the library's own, never for bad input.
[[noreturn]] BTHREAD_PRINTF void Die(const char* format, ...);

// Lets one message through a minute:  static RateLimit limit;  if (limit.Allow()) LogError(...);
class RateLimit {
 public:
  bool Allow() {
    const Nanos now = Now();
    Nanos next = next_.load(memory_order_relaxed);
    return now >= next && next_.compare_exchange_strong(next, now + kPeriod, memory_order_relaxed);
  }

 private:
  static constexpr Nanos kPeriod = 60 * kSecond;

  Atomic<Nanos> next_{0};
};

}  // namespace bthread::internal
