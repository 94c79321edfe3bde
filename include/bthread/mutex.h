// Mutexes for C++, and the standard guards for bthread_mutex_t.

// Outside the guard, because bthread.h ends by including headers that need this one.
#include <bthread/bthread.h>

#ifndef BTHREAD_MUTEX_H
#define BTHREAD_MUTEX_H

#include <bthread/chrono.h>

#include <chrono>
#include <cstdlib>
#include <mutex>
#include <system_error>
#include <utility>

namespace bthread {
namespace header_detail {

// For a call with no way to return an error. It fails as the standard library's would.
inline void ThrowIfError(int error, const char* call) {
  if (error == 0) return;
#ifdef __cpp_exceptions
  throw std::system_error(error, std::generic_category(), call);
#else
  std::cerr << call << ": " << std::generic_category().message(error) << '\n';
  std::abort();
#endif
}

template <typename Clock, typename Duration>
bool LockUntil(bthread_mutex_t* mutex, const std::chrono::time_point<Clock, Duration>& deadline) {
  return header_detail::WaitUntil(deadline, [mutex](const timespec* abstime) {
           return bthread_mutex_timedlock(mutex, abstime);
         }) == 0;
}

}  // namespace header_detail

// A default bthread_mutex_t that is TimedLockable. It needs no construction at run time.
class Mutex {
 public:
  using native_handler_type = bthread_mutex_t*;

  constexpr Mutex() noexcept : mutex_() {}
  Mutex(const Mutex&) = delete;
  Mutex& operator=(const Mutex&) = delete;

  // Parks until the mutex is taken.
  void lock() { header_detail::ThrowIfError(bthread_mutex_lock(&mutex_), "bthread_mutex_lock"); }
  bool try_lock() { return bthread_mutex_trylock(&mutex_) == 0; }
  void unlock() { bthread_mutex_unlock(&mutex_); }

  // These park until the mutex is taken (true) or the time has come (false).
  bool timed_lock(const timespec* abstime) {
    return bthread_mutex_timedlock(&mutex_, abstime) == 0;
  }
  template <typename Rep, typename Period>
  bool try_lock_for(const std::chrono::duration<Rep, Period>& timeout) {
    return try_lock() || header_detail::LockUntil(&mutex_, deadline_after(timeout));
  }
  template <typename Clock, typename Duration>
  bool try_lock_until(const std::chrono::time_point<Clock, Duration>& deadline) {
    return try_lock() || header_detail::LockUntil(&mutex_, deadline);
  }

  native_handler_type native_handler() { return &mutex_; }

 private:
  bthread_mutex_t mutex_;
};

// A mutex on the kernel's futex, for short sections. It never parks: a wait blocks the thread, even
// in a bthread, so do not park while holding it.
class BTHREAD_API FastPthreadMutex {
 public:
  constexpr FastPthreadMutex() noexcept = default;
  FastPthreadMutex(const FastPthreadMutex&) = delete;
  FastPthreadMutex& operator=(const FastPthreadMutex&) = delete;

  void lock();
  bool try_lock();
  void unlock();
  // False with errno ETIMEDOUT, or EINVAL for a malformed time.
  bool timed_lock(const timespec* abstime);

 private:
  uint32_t opaque_ = 0;
};

namespace internal {
using bthread::FastPthreadMutex;  // NOLINT(misc-unused-using-decls): its other public name.
}  // namespace internal

}  // namespace bthread

// NOLINTBEGIN(cert-dcl58-cpp): specialisations for a type of our own are allowed.
namespace std {

template <>
class lock_guard<bthread_mutex_t> {
 public:
  using mutex_type = bthread_mutex_t;

  explicit lock_guard(mutex_type& mutex) : mutex_(&mutex) {
    bthread::header_detail::ThrowIfError(bthread_mutex_lock(mutex_), "bthread_mutex_lock");
  }
  lock_guard(mutex_type& mutex, adopt_lock_t /*tag*/) noexcept : mutex_(&mutex) {}
  ~lock_guard() { bthread_mutex_unlock(mutex_); }
  lock_guard(const lock_guard&) = delete;
  lock_guard& operator=(const lock_guard&) = delete;

 private:
  mutex_type* mutex_;
};

template <>
class unique_lock<bthread_mutex_t> {
 public:
  using mutex_type = bthread_mutex_t;

  unique_lock() noexcept = default;
  explicit unique_lock(mutex_type& mutex) : mutex_(&mutex) { lock(); }
  unique_lock(mutex_type& mutex, defer_lock_t /*tag*/) noexcept : mutex_(&mutex) {}
  unique_lock(mutex_type& mutex, try_to_lock_t /*tag*/) : mutex_(&mutex) { try_lock(); }
  unique_lock(mutex_type& mutex, adopt_lock_t /*tag*/) noexcept : mutex_(&mutex), owns_(true) {}
  template <typename Rep, typename Period>
  unique_lock(mutex_type& mutex, const chrono::duration<Rep, Period>& timeout) : mutex_(&mutex) {
    try_lock_for(timeout);
  }
  template <typename Clock, typename Duration>
  unique_lock(mutex_type& mutex, const chrono::time_point<Clock, Duration>& deadline)
      : mutex_(&mutex) {
    try_lock_until(deadline);
  }
  ~unique_lock() {
    if (owns_) bthread_mutex_unlock(mutex_);
  }

  unique_lock(const unique_lock&) = delete;
  unique_lock& operator=(const unique_lock&) = delete;
  unique_lock(unique_lock&& other) noexcept { swap(other); }
  unique_lock& operator=(unique_lock&& other) noexcept {
    unique_lock(std::move(other)).swap(*this);
    return *this;
  }

  void lock() {
    RequireLockable();
    bthread::header_detail::ThrowIfError(bthread_mutex_lock(mutex_), "bthread_mutex_lock");
    owns_ = true;
  }
  bool try_lock() {
    RequireLockable();
    owns_ = bthread_mutex_trylock(mutex_) == 0;
    return owns_;
  }
  template <typename Rep, typename Period>
  bool try_lock_for(const chrono::duration<Rep, Period>& timeout) {
    return try_lock() || try_lock_until(bthread::deadline_after(timeout));
  }
  template <typename Clock, typename Duration>
  bool try_lock_until(const chrono::time_point<Clock, Duration>& deadline) {
    RequireLockable();
    owns_ = bthread::header_detail::LockUntil(mutex_, deadline);
    return owns_;
  }
  void unlock() {
    bthread::header_detail::ThrowIfError(owns_ ? 0 : EPERM, "unique_lock::unlock");
    bthread_mutex_unlock(mutex_);
    owns_ = false;
  }

  void swap(unique_lock& other) noexcept {
    std::swap(mutex_, other.mutex_);
    std::swap(owns_, other.owns_);
  }
  mutex_type* release() noexcept {
    mutex_type* released = mutex_;
    mutex_ = nullptr;
    owns_ = false;
    return released;
  }

  mutex_type* mutex() const noexcept { return mutex_; }
  bool owns_lock() const noexcept { return owns_; }
  explicit operator bool() const noexcept { return owns_; }

 private:
  void RequireLockable() const {
    bthread::header_detail::ThrowIfError(mutex_ == nullptr ? EPERM : 0, "unique_lock::lock");
    bthread::header_detail::ThrowIfError(owns_ ? EDEADLK : 0, "unique_lock::lock");
  }

  mutex_type* mutex_ = nullptr;
  bool owns_ = false;
};

}  // namespace std
// NOLINTEND(cert-dcl58-cpp)

#endif  // BTHREAD_MUTEX_H
