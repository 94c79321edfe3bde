/* Scopes: groups of bthreads that are cancelled together, by a call or at a deadline.
 *
 * Cancellation lasts. In a cancelled member every sleep, descriptor wait, I/O call, connect,
 * channel operation and select fails with ECANCELED, in that call's own way, and has no effect; a
 * call that has had an effect reports that instead. Locks, joins and the other waits go on, except
 * for bthread_cond_wait_cancellable() and bthread_sem_wait_cancellable(). A member can also ask
 * bthread_cancelled(), which bthread.h declares with those two.
 *
 * Any thread may use a handle. One that has been joined, or was never issued, gives EINVAL. */
#ifndef BTHREAD_SCOPE_H
#define BTHREAD_SCOPE_H

#include <bthread/bthread.h>

/* Names one scope for the life of the process, and is never 0. */
typedef uint64_t bthread_scope_t;
#define INVALID_BTHREAD_SCOPE UINT64_C(0)

#ifdef __cplusplus
extern "C" {
#endif

/* Makes a scope that is cancelled at `abstime`, an absolute CLOCK_REALTIME time or null for never.
 * If the caller is a member, and not shielded, the new scope is a child of the caller's: it is
 * cancelled with it, and the earlier deadline wins. EINVAL; ENOMEM. Never parks. */
BTHREAD_API int bthread_scope_create(bthread_scope_t* scope, const struct timespec* abstime);

/* bthread_start_background() for a new member, except that `tid` may be null. No other start makes
 * a member. If the scope is cancelled the member still runs, and finds itself cancelled. */
BTHREAD_API int bthread_scope_start(bthread_scope_t scope, bthread_t* tid,
                                    const bthread_attr_t* attr, void* (*fn)(void*), void* arg);

/* Cancels the scope and its descendants, if they are not cancelled yet. Never parks. */
BTHREAD_API int bthread_scope_cancel(bthread_scope_t scope);

/* Parks until every member has ended, then frees the scope and returns 0, cancelled or not. Every
 * scope must be joined. EDEADLK for one of its own members. */
BTHREAD_API int bthread_scope_join(bthread_scope_t scope);

/* The same, or ETIMEDOUT if a member still runs at `abstime`; the scope is then unchanged. */
BTHREAD_API int bthread_scope_timed_join(bthread_scope_t scope, const struct timespec* abstime);

/* Between these two the caller acts as if it were in no scope, so that clean-up code can sleep and
 * do I/O. Pairs nest, and do nothing outside a scope. A member's end without a begin is EPERM. */
BTHREAD_API int bthread_shield_begin(void);
BTHREAD_API int bthread_shield_end(void);

#ifdef __cplusplus
} /* extern "C" */

extern "C++" {
namespace bthread {

// Shields the calling bthread from cancellation for as long as it exists.
class Shield {
 public:
  Shield() noexcept { bthread_shield_begin(); }
  ~Shield() { bthread_shield_end(); }
  Shield(const Shield&) = delete;
  Shield& operator=(const Shield&) = delete;
};

}  // namespace bthread

#ifdef __cpp_exceptions
#include <bthread/thread.h>

#include <atomic>
#include <chrono>
#include <exception>
#include <memory>
#include <utility>

namespace bthread {

// A scope whose members run any callable, and which is joined when it goes. Declare it after
// whatever its members use. Any thread may call start() and cancel(); one at a time may join.
class Scope {
 public:
  // These throw std::system_error if there is no memory. A deadline is read from its clock once.
  Scope() : handle_(Create(nullptr)) {}
  template <typename Clock, typename Duration>
  explicit Scope(const std::chrono::time_point<Clock, Duration>& deadline)
      : handle_(Create(to_abstime(deadline))) {}
  template <typename Rep, typename Period>
  explicit Scope(const std::chrono::duration<Rep, Period>& timeout)
      : handle_(Create(to_abstime(timeout))) {}

  Scope(const Scope&) = delete;
  Scope& operator=(const Scope&) = delete;

  // Parks until every member has ended. If an exception is what destroys the scope, it cancels them
  // first, since they may be waiting for something that the owner will no longer do. A member's
  // exception that no join has thrown is dropped.
  ~Scope() {
    if (ExceptionsInFlight() > exceptions_at_birth_) cancel();
    bthread_scope_join(handle_);
  }

  // Starts f(args...) as a member, on copies as Thread does, and returns its id. If an exception
  // escapes it, the scope is cancelled. Throws std::system_error if it cannot start: EINVAL after a
  // join.
  template <typename F, typename... Args, typename = header_detail::ResultOf<F, Args...>>
  bthread_t start(F&& f, Args&&... args) {
    return start(BTHREAD_ATTR_NORMAL, std::forward<F>(f), std::forward<Args>(args)...);
  }
  template <typename F, typename... Args, typename = header_detail::ResultOf<F, Args...>>
  bthread_t start(bthread_attr_t attr, F&& f, Args&&... args) {
    using Work = Job<header_detail::Decay<F>, header_detail::Decay<Args>...>;
    attr.flags &= ~BTHREAD_JOINABLE;  // There is no result to keep.
    Work* job = new Work(this, std::forward<F>(f), std::forward<Args>(args)...);
    bthread_t id = INVALID_BTHREAD;
    const int error = bthread_scope_start(handle_, &id, &attr, Work::Run, job);
    if (error != 0) delete job;
    header_detail::ThrowIfError(error, "bthread::Scope::start");
    return id;
  }

  // Never parks, and does nothing after a join.
  void cancel() noexcept { bthread_scope_cancel(handle_); }

  // Parks until every member has ended, then throws the first exception that escaped one. Joining
  // again does nothing. Throws std::system_error, EDEADLK, in one of its own members.
  void join() { Conclude(bthread_scope_join(handle_)); }

  // The same, but false once the time has come. The scope is then unchanged.
  template <typename Rep, typename Period>
  bool join_for(const std::chrono::duration<Rep, Period>& timeout) {
    return join_until(deadline_after(timeout));
  }
  template <typename Clock, typename Duration>
  bool join_until(const std::chrono::time_point<Clock, Duration>& deadline) {
    return Conclude(header_detail::WaitUntil(deadline, [this](const timespec* abstime) {
      return bthread_scope_timed_join(handle_, abstime);
    }));
  }

  // For the C calls.
  bthread_scope_t handle() const noexcept { return handle_; }

 private:
  template <typename... Parts>
  struct Job {
    template <typename... Values>
    explicit Job(Scope* owner, Values&&... values)
        : scope(owner), call(std::piecewise_construct, std::forward<Values>(values)...) {}

    static void* Run(void* data) {
      const std::unique_ptr<Job> job(static_cast<Job*>(data));
      try {
        job->call();
      } catch (const ExitRequest&) {
        throw;
      } catch (...) {
        job->scope->Fail(std::current_exception());
      }
      return nullptr;
    }

    Scope* scope;
    header_detail::BoundCall<Parts...> call;
  };

  static bthread_scope_t Create(const timespec& abstime) { return Create(&abstime); }
  static bthread_scope_t Create(const timespec* abstime) {
    bthread_scope_t handle = INVALID_BTHREAD_SCOPE;
    header_detail::ThrowIfError(bthread_scope_create(&handle, abstime), "bthread::Scope");
    return handle;
  }

  static int ExceptionsInFlight() noexcept {
#ifdef __cpp_lib_uncaught_exceptions
    return std::uncaught_exceptions();
#else
    return std::uncaught_exception() ? 1 : 0;
#endif
  }

  void Fail(std::exception_ptr exception) {
    // Relaxed: it only picks the one writer, and the join publishes what that writes.
    if (!failed_.exchange(true, std::memory_order_relaxed)) exception_ = std::move(exception);
    cancel();
  }

  // Takes the result of a join, where EINVAL means that there has been one already.
  bool Conclude(int error) {
    if (error == ETIMEDOUT) return false;
    if (error != EINVAL) header_detail::ThrowIfError(error, "bthread::Scope::join");
    std::exception_ptr exception;
    std::swap(exception, exception_);
    if (exception) std::rethrow_exception(exception);
    return true;
  }

  const bthread_scope_t handle_;
  const int exceptions_at_birth_ = ExceptionsInFlight();
  std::atomic<bool> failed_{false};
  std::exception_ptr exception_;
};

}  // namespace bthread
#endif /* __cpp_exceptions */
} /* extern "C++" */
#endif /* __cplusplus */

#endif /* BTHREAD_SCOPE_H */
