// The sleeps and sched_yield().

#include <unistd.h>

#include <algorithm>

#include "base/errno_guard.h"
#include "compat/calls.h"
#include "worker/task_group.h"

namespace bthread::internal {
namespace {

// Longer than any process lives, and short enough to add to a clock.
constexpr time_t kLongestSleep = time_t{1} << 32;

// Other clocks count CPU time, or are refused by the kernel.
bool CountsElapsedTime(clockid_t clock) {
  return IsWaitClock(clock) || clock == CLOCK_BOOTTIME || clock == CLOCK_TAI;
}

// Returns 0, -EINTR or -ECANCELED. It sleeps or yields at least once, and looks again in case the
// clock has been set.
int ParkUntil(clockid_t clock, Nanos end) {
  Nanos left = std::max<Nanos>(end - ReadClock(clock), 0);
  do {
    if (bthread_usleep((left + kMicrosecond - 1) / kMicrosecond) != 0) {
      return errno == ECANCELED ? -ECANCELED : -EINTR;
    }
    left = end - ReadClock(clock);
  } while (left > 0);
  return 0;
}

// It reports through errno.
int ClockSleep(clockid_t clock, int flags, const timespec* time, timespec* remaining) {
  const auto libc = [&] {
    const int error = clock_nanosleep(clock, flags, time, remaining);
    return error == 0 ? 0 : FailWithErrno(error);
  };
  if (time == nullptr || !IsValidDuration(time) || !CountsElapsedTime(clock)) return libc();
  const bool absolute = (flags & TIMER_ABSTIME) != 0;
  const Nanos end =
      (absolute ? 0 : Now()) + std::min(time->tv_sec, kLongestSleep) * kSecond + time->tv_nsec;
  const auto parked = [&] { return ParkUntil(absolute ? clock : CLOCK_MONOTONIC, end); };
  const int result = BlockingCall(Manner::kSleep).Make(parked, libc);
  if (result != 0 && !absolute && remaining != nullptr) {
    *remaining = ToTimespec(std::max<Nanos>(end - Now(), 0));
  }
  return result;
}

int Sleep(const timespec* duration, timespec* remaining) {
  return ClockSleep(CLOCK_MONOTONIC, 0, duration, remaining);
}

}  // namespace
}  // namespace bthread::internal

using namespace bthread::internal;

BTHREAD_COMPAT_API int bthread_compat_clock_nanosleep(clockid_t clock, int flags,
                                                      const timespec* time, timespec* remaining) {
  const int saved_errno = errno;
  const int error = ClockSleep(clock, flags, time, remaining) == 0 ? 0 : errno;
  errno = saved_errno;
  return error;
}

BTHREAD_COMPAT_API int bthread_compat_nanosleep(const timespec* duration, timespec* remaining) {
  return Sleep(duration, remaining);
}

BTHREAD_COMPAT_API int bthread_compat_usleep(useconds_t microseconds) {
  const timespec duration = ToTimespec(microseconds * kMicrosecond);
  return Sleep(&duration, nullptr);
}

BTHREAD_COMPAT_API unsigned bthread_compat_sleep(unsigned seconds) {
  timespec left{seconds, 0};
  return Sleep(&left, &left) == 0 ? 0 : static_cast<unsigned>(left.tv_sec);
}

BTHREAD_COMPAT_API int bthread_compat_sched_yield() {
  // The thread that it waits for may be on another worker, which needs this CPU.
  if (CallerCanPark() && TaskGroup::Current()->queues().empty()) YieldThread();
  Yield();
  return 0;
}
