// The time scale of callback timers: the monotonic clock, with its zero moved far enough back that
// deadlines from before the machine started keep their order too.
#pragma once

#include <ctime>

#include "base/clock.h"

namespace bthread::internal {

inline constexpr Nanos kTimerEpoch = Nanos{1} << 62;

inline Nanos TimerNow() { return Now() + kTimerEpoch; }

inline Nanos TimerToMonotonic(Nanos time) { return time == kNever ? kNever : time - kTimerEpoch; }

// Converts a valid CLOCK_REALTIME time, erring towards late. As with ToDeadline(), a later step of
// the wall clock does not move the result. Unlike it, this subtracts the same offset from one step
// to the next, so that times a nanosecond apart stay in order, and it reads no precise clock.
Nanos WallToTimer(const timespec& abstime);

}  // namespace bthread::internal
