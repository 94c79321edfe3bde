// A condition variable for C++.

// Outside the guard, because bthread.h ends by including this header.
#include <bthread/bthread.h>

#ifndef BTHREAD_CONDITION_VARIABLE_H
#define BTHREAD_CONDITION_VARIABLE_H

#include <bthread/chrono.h>
#include <bthread/mutex.h>

#include <chrono>
#include <condition_variable>
#include <mutex>
#include <utility>

namespace bthread {

// As std::condition_variable, where M is Mutex or bthread_mutex_t. Every wait parks, and holds the
// mutex again when it returns. An interrupt looks like a spurious wake-up.
class ConditionVariable {
 public:
  using native_handler_type = bthread_cond_t*;

  constexpr ConditionVariable() noexcept : cond_() {}
  ConditionVariable(const ConditionVariable&) = delete;
  ConditionVariable& operator=(const ConditionVariable&) = delete;

  // Wake the longest waiter of the highest real-time priority, or all of them. They never park.
  void notify_one() noexcept { bthread_cond_signal(&cond_); }
  void notify_all() noexcept { bthread_cond_broadcast(&cond_); }

  template <typename M>
  void wait(std::unique_lock<M>& lock) {
    header_detail::ThrowIfError(bthread_cond_wait(&cond_, MutexOf(lock)), "bthread_cond_wait");
  }
  template <typename M, typename Predicate>
  void wait(std::unique_lock<M>& lock, Predicate ready) {
    while (!ready()) wait(lock);
  }

  // The same, but a cancelled member of a scope gets false, unless the predicate holds.
  template <typename M, typename Predicate>
  bool wait_cancellable(std::unique_lock<M>& lock, Predicate ready) {
    while (!ready()) {
      const int error = bthread_cond_wait_cancellable(&cond_, MutexOf(lock), nullptr);
      if (error == ECANCELED) return static_cast<bool>(ready());
      header_detail::ThrowIfError(error, "bthread_cond_wait_cancellable");
    }
    return true;
  }

  // These two return what bthread_cond_timedwait() does: 0 or ETIMEDOUT, given good arguments.
  template <typename M>
  int wait_for(std::unique_lock<M>& lock, long microseconds) {
    return TimedWait(MutexOf(lock), deadline_after(std::chrono::microseconds(microseconds)));
  }
  template <typename M>
  int wait_until(std::unique_lock<M>& lock, timespec abstime) {
    return bthread_cond_timedwait(&cond_, MutexOf(lock), &abstime);
  }

  template <typename M, typename Rep, typename Period>
  std::cv_status wait_for(std::unique_lock<M>& lock,
                          const std::chrono::duration<Rep, Period>& timeout) {
    return wait_until(lock, deadline_after(timeout));
  }
  template <typename M, typename Clock, typename Duration>
  std::cv_status wait_until(std::unique_lock<M>& lock,
                            const std::chrono::time_point<Clock, Duration>& deadline) {
    const int error = TimedWait(MutexOf(lock), deadline);
    if (error != ETIMEDOUT) header_detail::ThrowIfError(error, "bthread_cond_clockwait");
    // If the deadline's own clock lags behind ours, this was a spurious wake-up.
    return error == ETIMEDOUT && header_detail::TimeLeft(deadline).count() == 0
               ? std::cv_status::timeout
               : std::cv_status::no_timeout;
  }

  // These two return the predicate's last answer.
  template <typename M, typename Rep, typename Period, typename Predicate>
  bool wait_for(std::unique_lock<M>& lock, const std::chrono::duration<Rep, Period>& timeout,
                Predicate ready) {
    return wait_until(lock, deadline_after(timeout), std::move(ready));
  }
  template <typename M, typename Clock, typename Duration, typename Predicate>
  bool wait_until(std::unique_lock<M>& lock,
                  const std::chrono::time_point<Clock, Duration>& deadline, Predicate ready) {
    while (!ready()) {
      if (wait_until(lock, deadline) == std::cv_status::timeout) return static_cast<bool>(ready());
    }
    return true;
  }

  native_handler_type native_handler() { return &cond_; }

 private:
  // Null if there is none. As with the C calls, the mutex need not have been locked through `lock`.
  static bthread_mutex_t* MutexOf(std::unique_lock<bthread_mutex_t>& lock) { return lock.mutex(); }
  static bthread_mutex_t* MutexOf(std::unique_lock<Mutex>& lock) {
    return lock.mutex() == nullptr ? nullptr : lock.mutex()->native_handler();
  }

  template <typename Duration>
  int TimedWait(bthread_mutex_t* mutex,
                const std::chrono::time_point<std::chrono::steady_clock, Duration>& deadline) {
    const timespec time = to_timespec(deadline.time_since_epoch());
    return bthread_cond_clockwait(&cond_, mutex, CLOCK_MONOTONIC, &time);
  }
  template <typename Clock, typename Duration>
  int TimedWait(bthread_mutex_t* mutex, const std::chrono::time_point<Clock, Duration>& deadline) {
    return TimedWait(mutex, deadline_after(header_detail::TimeLeft(deadline)));
  }

  bthread_cond_t cond_;
};

}  // namespace bthread

#endif  // BTHREAD_CONDITION_VARIABLE_H
