// Tells, from outside, whether a worker is getting through its tasks.
#pragma once

#include <cstdint>

#include "base/atomic.h"
#include "base/clock.h"
#include "base/compiler.h"

namespace bthread::internal {

// A brisk worker switches often, so it has a CPU and will soon reach what is in its queues. One
// that is not may be blocked in the kernel, in a long task or preempted, and does not count as
// using a CPU. Any thread may observe; the verdict is a hint, and races only blur it.
class alignas(kCacheLine) Pace {
 public:
  // The last verdict.
  bool brisk() const { return !slow_.get(); }

  bool Observe(uint64_t switches, Nanos now) {
    const Nanos elapsed = now - seen_at_.get();
    if (elapsed >= kShortestWindow) {
      slow_.set(static_cast<Nanos>(switches - seen_switches_.get()) < elapsed / kLongestBriskTask);
      seen_switches_.set(switches);
      seen_at_.set(now);
    }
    return brisk();
  }

  // A worker that has been idle starts with the benefit of the doubt.
  void Restart(uint64_t switches, Nanos now) {
    slow_.set(false);
    seen_switches_.set(switches);
    seen_at_.set(now);
  }

 private:
  static constexpr Nanos kLongestBriskTask = 20 * kMicrosecond;
  static constexpr Nanos kShortestWindow = 2 * kLongestBriskTask;

  Relaxed<bool> slow_;
  Relaxed<uint64_t> seen_switches_;
  Relaxed<Nanos> seen_at_;
};

}  // namespace bthread::internal
