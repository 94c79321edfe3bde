#pragma once

#include <algorithm>
#include <cstdint>

#include "base/clock.h"
#include "sched/tunables.h"

namespace bthread::internal {

// A long sleep is rounded up a little, to a multiple of a power of two, so that many sleeps end at
// the same moment and share one wake-up.
inline Nanos CoalescedDeadline(uint64_t microseconds) {
  const Nanos deadline = DeadlineAfterMicros(microseconds);
  if (deadline == kNever) return kNever;
  const Nanos length = static_cast<Nanos>(microseconds) * kMicrosecond;
  if (length < kShortestRoundedSleep) return deadline;
  const Nanos slack = std::min(length / kSleepRoundingDivisor, kMostSleepRounding);
  return deadline | ((Nanos{1} << (63 - __builtin_clzll(slack))) - 1);
}

}  // namespace bthread::internal
