// The sleeps and sched_yield(). A plain thread gets glibc's, which a signal ends; a bthread parks,
// and only bthread_interrupt() or a cancellation ends its sleep early.

#include <unistd.h>

#include <algorithm>

#include "base/errno_guard.h"
#include "compat/compat.h"
#include "worker/cancellation.h"
#include "worker/task_group.h"

namespace bthread::internal {
namespace {

// Longer than any process lives, and short enough to add to a clock.
constexpr time_t kLongestSleep = time_t{1} << 31;

// Other clocks count CPU time, or are refused by the kernel.
bool CountsElapsedTime(clockid_t clock) {
  return IsWaitClock(clock) || clock == CLOCK_BOOTTIME || clock == CLOCK_TAI;
}

// Returns 0, EINTR or ECANCELED. It sleeps or yields at least once, and looks again in case the
// clock has been set.
int ParkUntil(clockid_t clock, Nanos end) {
  const ErrnoGuard keep_errno;
  Nanos left = std::max<Nanos>(end - ReadClock(clock), 0);
  do {
    if (bthread_usleep((left + kMicrosecond - 1) / kMicrosecond) != 0)
      return errno == ECANCELED ? ECANCELED : EINTR;
    left = end - ReadClock(clock);
  } while (left > 0);
  return 0;
}

int ClockSleep(clockid_t clock, int flags, const timespec* time, timespec* remaining) {
  if ((!CallerCanPark() && ExposedTarget() == nullptr) || !CountsElapsedTime(clock)) {
    return clock_nanosleep(clock, flags, time, remaining);
  }
  if (time == nullptr) return EFAULT;
  if (time->tv_sec < 0 || !IsValidTime(time)) return EINVAL;
  if ((flags & TIMER_ABSTIME) != 0) {
    return ParkUntil(clock, std::min(time->tv_sec, 4 * kLongestSleep) * kSecond + time->tv_nsec);
  }
  const Nanos end = Now() + std::min(time->tv_sec, kLongestSleep) * kSecond + time->tv_nsec;
  const int error = ParkUntil(CLOCK_MONOTONIC, end);
  if (error != 0 && remaining != nullptr) *remaining = ToTimespec(std::max<Nanos>(end - Now(), 0));
  return error;
}

int Sleep(const timespec* duration, timespec* remaining) {
  const int error = ClockSleep(CLOCK_MONOTONIC, 0, duration, remaining);
  return error == 0 ? 0 : FailWithErrno(error);
}

// It is seldom true: a thread that backs off from a busy lock should not also lose its turn.
BTHREAD_NOINLINE bool IsTimeToYield() {
  constexpr uint8_t kFailuresPerYield = 64;
  static BTHREAD_THREAD_LOCAL uint8_t failures = 0;
  BTHREAD_READS_THREAD_STATE();
  return ++failures % kFailuresPerYield == 0;
}

}  // namespace

void YieldNowAndThen() {
  if (IsTimeToYield() && CallerCanPark()) bthread_yield();
}

}  // namespace bthread::internal

using namespace bthread::internal;

BTHREAD_COMPAT_API int bthread_compat_clock_nanosleep(clockid_t clock, int flags,
                                                      const timespec* time, timespec* remaining) {
  return ClockSleep(clock, flags, time, remaining);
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

BTHREAD_COMPAT_API int bthread_compat_sched_yield() { return bthread_yield(); }
