// A call that runs in a bthread of its own, and the value or exception that comes of it.
#ifndef BTHREAD_FUTURE_H
#define BTHREAD_FUTURE_H

#include <bthread/chrono.h>
#include <bthread/condition_variable.h>
#include <bthread/mutex.h>
#include <bthread/thread.h>

#include <chrono>
#include <exception>
#include <future>
#include <memory>
#include <mutex>
#include <new>
#include <type_traits>
#include <utility>

namespace bthread {
namespace header_detail {

// Room for what a call returns: an object, a reference or nothing.
template <typename T>
class Returned {
 public:
  Returned() {}  // NOLINT(modernize-use-equals-default): the union would delete it.
  Returned(const Returned&) = delete;
  Returned& operator=(const Returned&) = delete;
  ~Returned() {
    if (filled_) value_.~Value();
  }

  template <typename... Parts>
  void Fill(Parts&&... parts) {
    ::new (static_cast<void*>(std::addressof(value_)))
        Value(header_detail::Invoke(std::forward<Parts>(parts)...));
    filled_ = true;
  }
  T Take() { return std::move(value_); }

 private:
  using Value = typename std::remove_cv<T>::type;

  union {
    Value value_;
  };
  bool filled_ = false;
};

template <typename T>
class Returned<T&> {
 public:
  template <typename... Parts>
  void Fill(Parts&&... parts) {
    address_ = std::addressof(header_detail::Invoke(std::forward<Parts>(parts)...));
  }
  T& Take() { return *address_; }

 private:
  T* address_ = nullptr;
};

template <>
class Returned<void> {
 public:
  template <typename... Parts>
  static void Fill(Parts&&... parts) {
    header_detail::Invoke(std::forward<Parts>(parts)...);
  }
  static void Take() {}
};

// An rvalue reference could only be to the call's own copies, which do not outlive it.
template <typename T>
struct Kept {
  using type = T;
};
template <typename T>
struct Kept<T&&> {
  using type = T;
};

// What a Future and its bthread share. The Future owns it, and joins before letting go.
template <typename T>
struct FutureState {
  // Marks the state as ready however the call is left.
  struct Finish {
    void operator()(FutureState* state) const {
      const std::lock_guard<Mutex> lock(state->mutex);
      state->ready = true;
      state->became_ready.notify_all();
    }
  };

  // The body of the bthread.
  struct Producer {
    template <typename... Parts>
    void operator()(Parts&&... parts) const {
      const std::unique_ptr<FutureState, Finish> finish(state);
      try {
        state->returned.Fill(std::forward<Parts>(parts)...);
      } catch (const ExitRequest&) {
        state->exited = true;
        throw;
      } catch (...) {
        state->exception = std::current_exception();
      }
    }

    FutureState* state;
  };

  // Written by the bthread, and read after it has been joined.
  Returned<T> returned;
  std::exception_ptr exception;
  bool exited = false;

  Mutex mutex;
  ConditionVariable became_ready;
  bool ready = false;  // Under `mutex`.

  Thread thread;  // Last, so that it is joined before the rest is destroyed.
};

}  // namespace header_detail

// The outcome of an async() call. As with std::async's, destroying or assigning to a valid one
// parks until the call has ended, so the call may safely refer to the caller's variables. All
// members but valid() and id() throw std::future_error unless it is valid.
template <typename T>
class Future {
 public:
  Future() noexcept = default;

  // For async().
  explicit Future(std::unique_ptr<header_detail::FutureState<T>> state)
      : state_(std::move(state)) {}

  // True from async() until get() or a move.
  bool valid() const noexcept { return state_ != nullptr; }

  // The call's bthread, for bthread_stop() and the like; INVALID_BTHREAD unless valid.
  bthread_t id() const noexcept { return valid() ? state_->thread.id() : INVALID_BTHREAD; }

  // Parks until the call has ended, then returns its value or throws its exception. If it ended by
  // bthread_exit(), that is a std::future_error for a broken promise.
  T get() {
    Shared().thread.join();
    const std::unique_ptr<State> state = std::move(state_);
    if (state->exception) std::rethrow_exception(state->exception);
    if (state->exited) throw std::future_error(std::future_errc::broken_promise);
    return state->returned.Take();
  }

  // These park until the call has ended, or the time has come. Several threads may wait at once.
  void wait() const { bthread_join(Shared().thread.id(), nullptr); }

  template <typename Rep, typename Period>
  std::future_status wait_for(const std::chrono::duration<Rep, Period>& timeout) const {
    return wait_until(deadline_after(timeout));
  }

  template <typename Clock, typename Duration>
  std::future_status wait_until(const std::chrono::time_point<Clock, Duration>& deadline) const {
    State& state = Shared();
    std::unique_lock<Mutex> lock(state.mutex);
    return state.became_ready.wait_until(lock, deadline, [&state] { return state.ready; })
               ? std::future_status::ready
               : std::future_status::timeout;
  }

 private:
  using State = header_detail::FutureState<T>;

  State& Shared() const {
    if (!valid()) throw std::future_error(std::future_errc::no_state);
    return *state_;
  }

  std::unique_ptr<State> state_;
};

// Starts f(args...) as Thread does, and throws as it does.
template <typename F, typename... Args,
          typename T = typename header_detail::Kept<header_detail::ResultOf<F, Args...>>::type>
Future<T> async(const bthread_attr_t& attr, F&& f, Args&&... args) {
  using State = header_detail::FutureState<T>;
  std::unique_ptr<State> state(new State);
  state->thread = Thread(attr, typename State::Producer{state.get()}, std::forward<F>(f),
                         std::forward<Args>(args)...);
  return Future<T>(std::move(state));
}

template <typename F, typename... Args,
          typename T = typename header_detail::Kept<header_detail::ResultOf<F, Args...>>::type>
Future<T> async(F&& f, Args&&... args) {
  return bthread::async(BTHREAD_ATTR_NORMAL, std::forward<F>(f), std::forward<Args>(args)...);
}

}  // namespace bthread

#endif  // BTHREAD_FUTURE_H
