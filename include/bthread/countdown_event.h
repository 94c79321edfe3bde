// Waiting for a number of things to be done.
#ifndef BTHREAD_COUNTDOWN_EVENT_H
#define BTHREAD_COUNTDOWN_EVENT_H

#include <bthread/bthread.h>

#include <chrono>
#include <cstdint>

namespace bthread {

// A count that waiters watch for falling to 0 or less. It may start there, and may rise again. A
// waiter may destroy the event as soon as its wait has returned 0.
class BTHREAD_API CountdownEvent {
 public:
  // NOLINTNEXTLINE(google-explicit-constructor): programs rely on the conversion.
  constexpr CountdownEvent(int initial_count = 1) noexcept
      : opaque_(static_cast<uint32_t>(initial_count)) {}
  CountdownEvent(const CountdownEvent&) = delete;
  CountdownEvent& operator=(const CountdownEvent&) = delete;

  // These raise, set and lower the count, and never park. A negative argument, or a count beyond
  // the range of int, is refused with a message. With `nosignal`, no worker need be woken to run
  // the waiters until bthread_flush().
  void add_count(int n = 1);
  void reset(int count = 1);
  void signal(int n = 1, bool nosignal = false);

  // These park until the count is 0 or less, and return 0; or ETIMEDOUT, or EINVAL for a malformed
  // time. They are not interruptible.
  int wait();
  int timed_wait(const timespec& abstime);

  // The same, returning false once the time has come.
  template <typename Rep, typename Period>
  bool wait_for(const std::chrono::duration<Rep, Period>& timeout) {
    return wait_until(deadline_after(timeout));
  }
  template <typename Clock, typename Duration>
  bool wait_until(const std::chrono::time_point<Clock, Duration>& deadline) {
    return header_detail::WaitUntil(
               deadline, [this](const timespec* abstime) { return timed_wait(*abstime); }) == 0;
  }

 private:
  uint64_t opaque_;
};

}  // namespace bthread

#endif  // BTHREAD_COUNTDOWN_EVENT_H
