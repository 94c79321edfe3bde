#include "callback/timer_clock.h"

#include <algorithm>

#include "base/atomic.h"
#include "base/compiler.h"

namespace bthread::internal {
namespace {

// How far g_wall_lead may fall short of the truth, and so how late it may make a timer.
constexpr Nanos kTolerance = 20 * kMicrosecond;

// The wall clock minus the monotonic one, or a little less. The kernel slews the two together, so
// it changes only at a step.
Atomic<Nanos> g_wall_lead{0};

struct Bounds {
  Nanos low;
  Nanos high;
};

// Tries a few times, in case the thread is preempted between the reads.
Bounds MeasureWallLead() {
  constexpr int kAttempts = 8;
  Bounds bounds{};
  for (int attempt = 0; attempt < kAttempts; ++attempt) {
    const Nanos before = Now();
    const Nanos wall = ReadClock(CLOCK_REALTIME);
    bounds = {wall - Now(), wall - before};
    if (bounds.high - bounds.low <= kTolerance / 4) break;
  }
  return bounds;
}

BTHREAD_COLD Nanos RecheckWallLead(Nanos lead) {
  for (;;) {
    const Bounds bounds = MeasureWallLead();
    if (lead <= bounds.high && lead >= bounds.low - kTolerance) return lead;
    // Of threads that notice a step together, one sets the value and the others check that.
    if (g_wall_lead.compare_exchange_strong(lead, bounds.low, memory_order_relaxed)) {
      return bounds.low;
    }
  }
}

Nanos WallLead() {
  const Nanos lead = g_wall_lead.load(memory_order_relaxed);
  // The coarse clocks are several times cheaper to read. They advance at the same tick, so unless
  // one falls between the reads their difference is exact.
  const Nanos error = ReadClock(CLOCK_REALTIME_COARSE) - ReadClock(CLOCK_MONOTONIC_COARSE) - lead;
  return BTHREAD_LIKELY(error >= 0 && error <= kTolerance) ? lead : RecheckWallLead(lead);
}

}  // namespace

Nanos WallToTimer(const timespec& abstime) {
  constexpr int64_t kFarSeconds = int64_t{1} << 32;  // As far as the sum below cannot overflow.
  if (abstime.tv_sec >= kFarSeconds) return kNever;
  if (abstime.tv_sec <= -kFarSeconds) return 0;
  return std::max<Nanos>(abstime.tv_sec * kSecond + abstime.tv_nsec - WallLead() + kTimerEpoch, 0);
}

}  // namespace bthread::internal
