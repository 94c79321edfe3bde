// Time inside the library: nanoseconds on the monotonic clock.
#pragma once

#include <cstdint>
#include <ctime>

#include "base/platform.h"

namespace bthread::internal {

inline constexpr Nanos kMicrosecond = 1000;
inline constexpr Nanos kMillisecond = 1000 * kMicrosecond;

// A deadline that has passed without a look at the clock. A wait without one has kNever.
inline constexpr Nanos kExpired = 0;

inline Nanos Now() { return ReadClock(CLOCK_MONOTONIC); }

inline timespec ToTimespec(Nanos time) { return {time / kSecond, time % kSecond}; }

// Whether a user's optional time is well formed. Any number of seconds is, and so is what `/` and
// `%` make of a negative count of nanoseconds.
inline bool IsValidTime(const timespec* time) {
  return time == nullptr ||
         (time->tv_nsec > (time->tv_sec < 0 ? -kSecond : -1) && time->tv_nsec < kSecond);
}

// The deadline for a valid absolute time on CLOCK_REALTIME or CLOCK_MONOTONIC: kNever for null or
// beyond the year 2100 or so, kExpired if it has passed. A wall-clock time is converted here, once,
// so stepping that clock does not move a wait that has begun.
Nanos ToDeadline(const timespec& abstime, clockid_t clock);
inline Nanos ToDeadline(const timespec* abstime, clockid_t clock = CLOCK_REALTIME) {
  return abstime == nullptr ? kNever : ToDeadline(*abstime, clock);
}

// The deadline that far from now; kNever if it would overflow.
Nanos DeadlineAfterMicros(uint64_t microseconds);

}  // namespace bthread::internal
