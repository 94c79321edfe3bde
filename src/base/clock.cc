#include "base/clock.h"

namespace bthread::internal {
namespace {

// 136 years: far enough to mean "never", and near enough that sums of two times cannot overflow.
constexpr int64_t kFarSeconds = int64_t{1} << 32;

}  // namespace

Nanos ToDeadline(const timespec& abstime, clockid_t clock) {
  if (abstime.tv_sec >= kFarSeconds) return kNever;
  if (abstime.tv_sec < 0) return kExpired;
  const Nanos time = abstime.tv_sec * kSecond + abstime.tv_nsec;
  const Nanos remaining = time - ReadClock(clock);
  if (remaining <= 0) return kExpired;
  // The monotonic clock is read second, so the gap between the reads errs towards late.
  return clock == CLOCK_MONOTONIC ? time : Now() + remaining;
}

Nanos DeadlineAfterMicros(uint64_t microseconds) {
  if (microseconds >= static_cast<uint64_t>(kFarSeconds * (kSecond / kMicrosecond))) return kNever;
  return Now() + static_cast<Nanos>(microseconds) * kMicrosecond;
}

}  // namespace bthread::internal
