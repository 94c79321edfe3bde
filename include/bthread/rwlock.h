/* Read-write locks beyond bthread.h: error checking for C, and a class with its guards for C++. */
#ifndef BTHREAD_RWLOCK_H
#define BTHREAD_RWLOCK_H

#include <bthread/bthread.h>

#ifdef __cplusplus
extern "C" {
#endif

/* With error checking, which is off by default, a write lock is owned by the bthread or plain
 * thread that took it. The owner gets EDEADLK for locking again, and others EPERM for unlocking. */
BTHREAD_API int bthread_rwlockattr_seterrorcheck_np(bthread_rwlockattr_t* attr, int enabled);
BTHREAD_API int bthread_rwlockattr_geterrorcheck_np(const bthread_rwlockattr_t* attr, int* enabled);

/* A static initialiser with settings. (1, 1) behaves as glibc's default lock does. */
/* clang-format off */
#define BTHREAD_RWLOCK_INITIALIZER_NP(prefer_readers, errorcheck) \
  {{((prefer_readers) ? 1U : 0U) | ((errorcheck) ? 2U : 0U), 0, 0, 0}}
/* clang-format on */

#ifdef __cplusplus
} /* extern "C" */

#include <chrono>
#include <mutex>

namespace bthread {

/* A default bthread_rwlock_t: a waiting writer holds off new readers. It is TimedLockable and
 * SharedTimedLockable, and needs no construction at run time. */
class RWLock {
 public:
  using native_handler_type = bthread_rwlock_t*;

  constexpr RWLock() noexcept : lock_() {}
  RWLock(const RWLock&) = delete;
  RWLock& operator=(const RWLock&) = delete;

  /* These park until the lock is taken; the timed forms return false once the time has come. */
  void rdlock() {
    header_detail::ThrowIfError(bthread_rwlock_rdlock(&lock_), "bthread_rwlock_rdlock");
  }
  void wrlock() {
    header_detail::ThrowIfError(bthread_rwlock_wrlock(&lock_), "bthread_rwlock_wrlock");
  }
  bool timed_rdlock(const timespec* abstime) {
    return bthread_rwlock_timedrdlock(&lock_, abstime) == 0;
  }
  bool timed_wrlock(const timespec* abstime) {
    return bthread_rwlock_timedwrlock(&lock_, abstime) == 0;
  }

  /* These never park. */
  bool try_rdlock() { return bthread_rwlock_tryrdlock(&lock_) == 0; }
  bool try_wrlock() { return bthread_rwlock_trywrlock(&lock_) == 0; }
  void unlock() { bthread_rwlock_unlock(&lock_); }

  /* The same under the standard library's names. */
  void lock() { wrlock(); }
  bool try_lock() { return try_wrlock(); }
  template <typename Rep, typename Period>
  bool try_lock_for(const std::chrono::duration<Rep, Period>& timeout) {
    return try_lock() || try_lock_until(deadline_after(timeout));
  }
  template <typename Clock, typename Duration>
  bool try_lock_until(const std::chrono::time_point<Clock, Duration>& deadline) {
    return LockUntil(bthread_rwlock_timedwrlock, deadline);
  }

  void lock_shared() { rdlock(); }
  bool try_lock_shared() { return try_rdlock(); }
  template <typename Rep, typename Period>
  bool try_lock_shared_for(const std::chrono::duration<Rep, Period>& timeout) {
    return try_lock_shared() || try_lock_shared_until(deadline_after(timeout));
  }
  template <typename Clock, typename Duration>
  bool try_lock_shared_until(const std::chrono::time_point<Clock, Duration>& deadline) {
    return LockUntil(bthread_rwlock_timedrdlock, deadline);
  }
  void unlock_shared() { unlock(); }

  native_handler_type native_handler() { return &lock_; }

 private:
  template <typename TimePoint>
  bool LockUntil(int (*timed_lock)(bthread_rwlock_t*, const timespec*), const TimePoint& deadline) {
    return header_detail::WaitUntil(
               deadline, [&](const timespec* abstime) { return timed_lock(&lock_, abstime); }) == 0;
  }

  bthread_rwlock_t lock_;
};

namespace header_detail {

class RWLockHold {
 public:
  RWLockHold(bthread_rwlock_t* lock, bool read) : lock_(lock) {
    ThrowIfError(read ? bthread_rwlock_rdlock(lock) : bthread_rwlock_wrlock(lock),
                 read ? "bthread_rwlock_rdlock" : "bthread_rwlock_wrlock");
  }
  RWLockHold(bthread_rwlock_t* lock, std::adopt_lock_t /*tag*/) noexcept : lock_(lock) {}
  ~RWLockHold() { bthread_rwlock_unlock(lock_); }
  RWLockHold(const RWLockHold&) = delete;
  RWLockHold& operator=(const RWLockHold&) = delete;

 private:
  bthread_rwlock_t* lock_;
};

} /* namespace header_detail */

/* Holds a read lock for a scope. */
class RWLockRdGuard {
 public:
  explicit RWLockRdGuard(bthread_rwlock_t& lock) : hold_(&lock, true) {}
  explicit RWLockRdGuard(RWLock& lock) : hold_(lock.native_handler(), true) {}

 private:
  header_detail::RWLockHold hold_;
};

/* Holds the write lock for a scope. */
class RWLockWrGuard {
 public:
  explicit RWLockWrGuard(bthread_rwlock_t& lock) : hold_(&lock, false) {}
  explicit RWLockWrGuard(RWLock& lock) : hold_(lock.native_handler(), false) {}

 private:
  header_detail::RWLockHold hold_;
};

} /* namespace bthread */

/* NOLINTBEGIN(cert-dcl58-cpp): specialisations for a type of our own are allowed. */
namespace std {

/* Without `read` these take the write lock, as they would on a std::shared_mutex. */
template <>
class lock_guard<bthread_rwlock_t> {
 public:
  using mutex_type = bthread_rwlock_t;

  explicit lock_guard(mutex_type& lock, bool read = false) : hold_(&lock, read) {}
  lock_guard(mutex_type& lock, adopt_lock_t tag) noexcept : hold_(&lock, tag) {}

 private:
  bthread::header_detail::RWLockHold hold_;
};

template <>
class lock_guard<bthread::RWLock> {
 public:
  using mutex_type = bthread::RWLock;

  explicit lock_guard(mutex_type& lock, bool read = false) : hold_(lock.native_handler(), read) {}
  lock_guard(mutex_type& lock, adopt_lock_t tag) noexcept : hold_(lock.native_handler(), tag) {}

 private:
  bthread::header_detail::RWLockHold hold_;
};

} /* namespace std */
/* NOLINTEND(cert-dcl58-cpp) */
#endif

#endif /* BTHREAD_RWLOCK_H */
