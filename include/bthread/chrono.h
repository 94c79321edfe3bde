// <chrono> times for the C calls, and sleeps. Every conversion rounds up and saturates, so no wait
// is cut short and duration::max() or time_point::max() means "for ever".

// Outside the guard, because bthread.h ends by including headers that need this one.
#include <bthread/bthread.h>

#ifndef BTHREAD_CHRONO_H
#define BTHREAD_CHRONO_H

#include <chrono>
#include <cstdint>

namespace bthread {
namespace header_detail {

// Holds any duration without overflow, and any 64-bit count of nanoseconds exactly.
using WideNanos = std::chrono::duration<long double, std::nano>;

// 0 for anything that is not positive, NaN included.
inline std::chrono::nanoseconds Saturate(WideNanos time) {
  using std::chrono::nanoseconds;
  if (!(time.count() > 0)) return nanoseconds::zero();
  if (time >= WideNanos(nanoseconds::max())) return nanoseconds::max();
  const nanoseconds whole(static_cast<nanoseconds::rep>(time.count()));
  return WideNanos(whole) < time ? whole + nanoseconds(1) : whole;
}

template <typename Clock, typename Duration>
std::chrono::nanoseconds TimeLeft(const std::chrono::time_point<Clock, Duration>& deadline) {
  return Saturate(WideNanos(deadline.time_since_epoch()) -
                  WideNanos(Clock::now().time_since_epoch()));
}

}  // namespace header_detail

// The duration as a valid timespec; a negative one becomes zero.
template <typename Rep, typename Period>
timespec to_timespec(const std::chrono::duration<Rep, Period>& duration) {
  const int64_t nanoseconds = header_detail::Saturate(duration).count();
  timespec time = {};
  time.tv_sec = nanoseconds / std::nano::den;
  time.tv_nsec = nanoseconds % std::nano::den;
  return time;
}

// The steady time that far from now.
template <typename Rep, typename Period>
std::chrono::steady_clock::time_point deadline_after(
    const std::chrono::duration<Rep, Period>& timeout) {
  using Clock = std::chrono::steady_clock;
  return Clock::time_point(
      header_detail::Saturate(header_detail::WideNanos(Clock::now().time_since_epoch()) +
                              header_detail::WideNanos(timeout)));
}

// The `abstime` for a C call that should give up after that long, or at that time on any clock.
template <typename Rep, typename Period>
timespec to_abstime(const std::chrono::duration<Rep, Period>& timeout) {
  return to_timespec(header_detail::WideNanos(std::chrono::system_clock::now().time_since_epoch()) +
                     header_detail::WideNanos(timeout));
}
template <typename Clock, typename Duration>
timespec to_abstime(const std::chrono::time_point<Clock, Duration>& deadline) {
  return to_abstime(header_detail::TimeLeft(deadline));
}

namespace header_detail {

// Calls `int wait(const timespec* abstime)` until it gives something other than ETIMEDOUT, or the
// deadline's own clock, which may run at any pace, agrees that the time has come.
template <typename Clock, typename Duration, typename Wait>
int WaitUntil(const std::chrono::time_point<Clock, Duration>& deadline, Wait wait) {
  for (;;) {
    const timespec abstime = to_abstime(deadline);
    const int error = wait(&abstime);
    if (error != ETIMEDOUT || TimeLeft(deadline).count() == 0) return error;
  }
}

// Whether the caller's sleeps are ended by interrupts, and not by signals.
inline bool SleepsAreInterruptible() {
  bthread_attr_t attr = BTHREAD_ATTR_PTHREAD;
  if (bthread_self() != INVALID_BTHREAD) bthread_getattr(bthread_self(), &attr);
  return attr.stack_type != BTHREAD_STACKTYPE_PTHREAD;
}

}  // namespace header_detail

// These park until the time has come, and return true. An interrupt, a stop or a cancellation ends
// them early: they then return false with errno EINTR, ESTOP or ECANCELED. A signal does not.
template <typename Clock, typename Duration>
bool sleep_until(const std::chrono::time_point<Clock, Duration>& deadline) {
  if (bthread_cancelled() != 0) return bthread_usleep(0) == 0;  // It fails, whatever the time.
  const int saved_errno = errno;
  while (const uint64_t nanoseconds =
             static_cast<uint64_t>(header_detail::TimeLeft(deadline).count())) {
    if (bthread_usleep((nanoseconds + 999) / 1000) != 0 &&
        (errno == ECANCELED || header_detail::SleepsAreInterruptible())) {
      return false;
    }
  }
  errno = saved_errno;
  return true;
}
template <typename Rep, typename Period>
bool sleep_for(const std::chrono::duration<Rep, Period>& duration) {
  return bthread::sleep_until(deadline_after(duration));
}

}  // namespace bthread

#endif  // BTHREAD_CHRONO_H
