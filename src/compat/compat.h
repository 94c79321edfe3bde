// What the functions behind include/bthread/compat share.
//
// bthread_compat_F has the signature and the results of glibc's F, whose declaration the compat
// headers bind to it. Objects are glibc's types, used as storage for ours. Arguments that glibc
// declares as never null are not checked.
//
// A thread is one of two things. A LightThread is a bthread, for which this layer keeps what the
// kernel and glibc keep for their threads. Any other is glibc's, and gets glibc's calls wherever it
// shares no object with the first kind. What a bthread cannot have is never imitated: a thread that
// asks for it is given a kernel thread.
//
// Read light_thread.h first, and then calls.h.
#pragma once

#include <bthread/bthread.h>
#include <pthread.h>

#include <cstdint>
#include <ctime>

#include "base/clock.h"

#define BTHREAD_COMPAT_API extern "C" BTHREAD_API

namespace bthread::internal {

// As a deadline, it makes a timed call a try.
inline constexpr timespec kLongAgo{};

inline bool IsWaitClock(clockid_t clock) {
  return clock == CLOCK_REALTIME || clock == CLOCK_MONOTONIC;
}

// The CLOCK_REALTIME time of a deadline, or slightly later.
inline timespec OnRealtimeClock(Nanos deadline) {
  if (deadline == kExpired) return {0, 0};
  if (deadline == kNever) return {INT64_MAX, 0};
  const Nanos remaining = deadline - Now();
  return ToTimespec(ReadClock(CLOCK_REALTIME) + remaining);
}

// A time-out as the kernel takes it, and its deadline. Null is for ever.
inline bool IsValidDuration(const timespec* duration) {
  return duration == nullptr || (duration->tv_sec >= 0 && IsValidTime(duration));
}
inline Nanos DeadlineAfter(const timespec* duration) {
  if (duration == nullptr || duration->tv_sec > INT32_MAX) return kNever;
  const Nanos length = duration->tv_sec * kSecond + duration->tv_nsec;
  return length == 0 ? kExpired : Now() + length;
}

}  // namespace bthread::internal
