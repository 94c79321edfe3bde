// What the functions behind include/bthread/compat share.
//
// bthread_compat_F has the signature and the results of glibc's F, whose declaration the compat
// headers bind to it. Objects are glibc's types, used as storage for ours. Arguments that glibc
// declares as never null are not checked.
#pragma once

#include <bthread/bthread.h>
#include <pthread.h>

#include <cstdint>
#include <ctime>

#include "base/clock.h"

#define BTHREAD_COMPAT_API extern "C" BTHREAD_API

namespace bthread::internal {

// A bthread's pthread_t is its bthread_t, whose top bit is always clear. A plain thread's is
// glibc's own, an address, with that bit set.
inline constexpr pthread_t kPlainThreadBit = pthread_t{1} << 63;
inline bool IsPlainThread(pthread_t id) { return (id & kPlainThreadBit) != 0; }
inline pthread_t GlibcId(pthread_t plain_thread) { return plain_thread & ~kPlainThreadBit; }

// Returns the result of a try call, and yields after some of those that fail. Programs loop around
// such calls, and nothing else would take the worker from them for the thread that they wait for.
void YieldNowAndThen();
inline int Polled(int error) {
  if (error != 0) YieldNowAndThen();
  return error;
}

inline bool IsWaitClock(clockid_t clock) {
  return clock == CLOCK_REALTIME || clock == CLOCK_MONOTONIC;
}

// The same moment on CLOCK_REALTIME, or slightly later. A malformed time stays malformed.
inline timespec OnRealtimeClock(clockid_t clock, const timespec& abstime) {
  if (clock == CLOCK_REALTIME || !IsValidTime(&abstime)) return abstime;
  const Nanos deadline = ToDeadline(&abstime, clock);
  if (deadline == kNever) return abstime;
  if (deadline == kExpired) return {0, 0};
  const Nanos remaining = deadline - Now();
  return ToTimespec(ReadClock(CLOCK_REALTIME) + remaining);
}

// Calls one of our timed waits. Like glibc, it refuses a bad time even if it need not wait.
template <typename Object>
int WaitByClock(int (*wait)(Object*, const timespec*), Object* object, clockid_t clock,
                const timespec& abstime) {
  if (!IsWaitClock(clock) || !IsValidTime(&abstime)) return EINVAL;
  const timespec realtime = OnRealtimeClock(clock, abstime);
  return wait(object, &realtime);
}

}  // namespace bthread::internal
