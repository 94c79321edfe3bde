// What the simulator charges, in nanoseconds of virtual time. `tools/dev sim --costs` measures the
// first group again. These are from a KVM guest on an AMD EPYC (Zen 4) under Linux 6.18, where an
// idle CPU halts at once, so waking a thread is several times dearer than on bare metal.
#pragma once

#include "base/platform.h"

namespace bthread::sim {

using internal::Nanos;

// ---- Measured ----

inline constexpr Nanos kAtomicUpdate = 3;  // A read-modify-write or a fence, in the CPU's cache.
inline constexpr Nanos kClockRead = 26;
inline constexpr Nanos kCpuRelax = 28;
inline constexpr Nanos kLineTransfer = 85;  // Between core complexes. Within one it is 17.
inline constexpr Nanos kSystemCall = 290;
inline constexpr Nanos kPollEach = 60;  // For each descriptor that a poll asks about or reports.
inline constexpr Nanos kEpollControl = 380;
inline constexpr Nanos kThreadStateQuery = 11000;
inline constexpr Nanos kThreadStart = 30000;     // For the creator.
inline constexpr Nanos kWakeCall = 10000;        // For the waker, if it does wake a thread.
inline constexpr Nanos kWakeLatency = 27000;     // From that call, or a deadline, until it runs.
inline constexpr Nanos kSleepAndResume = 10000;  // The sleeper's own CPU time, half on each side.

// ---- Estimated ----

// A load or store in the CPU's cache, together with the plain instructions around it.
inline constexpr Nanos kAtomicAccess = 1;
// How long a line is taken up by handing one more reader a copy of what others already share.
inline constexpr Nanos kSharedLineCopy = 10;
// How long a thread keeps its CPU while another waits for one.
inline constexpr Nanos kTimeSlice = 3000000;

}  // namespace bthread::sim
