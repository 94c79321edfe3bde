// A bthread that runs any callable and is joined when its owner goes.
#ifndef BTHREAD_THREAD_H
#define BTHREAD_THREAD_H

#include <bthread/bthread.h>

#include <chrono>
#include <cstddef>
#include <functional>
#include <memory>
#include <system_error>
#include <tuple>
#include <type_traits>
#include <utility>

namespace bthread {
namespace header_detail {

template <typename T>
using Decay = typename std::decay<T>::type;

// C++11 has neither std::invoke nor std::index_sequence.
template <typename F, typename... Args>
auto Invoke(F&& f, Args&&... args) -> decltype(std::forward<F>(f)(std::forward<Args>(args)...)) {
  return std::forward<F>(f)(std::forward<Args>(args)...);
}
template <typename Member, typename Class, typename... Args>
auto Invoke(Member Class::*member, Args&&... args)
    -> decltype(std::mem_fn(member)(std::forward<Args>(args)...)) {
  return std::mem_fn(member)(std::forward<Args>(args)...);
}

template <std::size_t... I>
struct Indexes {};
template <std::size_t N, std::size_t... I>
struct IndexesBelow : IndexesBelow<N - 1, N - 1, I...> {};
template <std::size_t... I>
struct IndexesBelow<0, I...> : Indexes<I...> {};

// What a call with copies of these gives. It does not exist unless they can be called.
template <typename F, typename... Args>
using ResultOf =
    decltype(header_detail::Invoke(std::declval<Decay<F>>(), std::declval<Decay<Args>>()...));

// A callable and its arguments, held by value, to be called once.
template <typename... Parts>
class BoundCall {
 public:
  template <typename... Values>
  explicit BoundCall(std::piecewise_construct_t /*tag*/, Values&&... values)
      : parts_(std::forward<Values>(values)...) {}

  void operator()() { Call(IndexesBelow<sizeof...(Parts)>()); }

 private:
  template <std::size_t... I>
  void Call(Indexes<I...> /*indexes*/) {
    static_cast<void>(header_detail::Invoke(std::move(std::get<I>(parts_))...));
  }

  std::tuple<Parts...> parts_;
};

}  // namespace header_detail

// As std::thread, except that destroying or assigning to one that is joinable joins it.
class Thread {
 public:
  Thread() noexcept = default;

  // Starts f(args...) in the background, on copies that are made here and destroyed in the new
  // bthread; std::ref passes a reference. Throws std::system_error if it cannot start. An exception
  // that escapes f terminates the process.
  template <typename F, typename... Args, typename = header_detail::ResultOf<F, Args...>>
  explicit Thread(F&& f, Args&&... args)
      : Thread(BTHREAD_ATTR_NORMAL, std::forward<F>(f), std::forward<Args>(args)...) {}

  template <typename F, typename... Args, typename = header_detail::ResultOf<F, Args...>>
  Thread(bthread_attr_t attr, F&& f, Args&&... args) {
    using Call = header_detail::BoundCall<header_detail::Decay<F>, header_detail::Decay<Args>...>;
    attr.flags &= ~BTHREAD_JOINABLE;  // There is no result to keep.
    Call* call =
        new Call(std::piecewise_construct, std::forward<F>(f), std::forward<Args>(args)...);
    const int error = bthread_start_background(&id_, &attr, Run<Call>, call);
    if (error == 0) return;
    delete call;
    throw std::system_error(error, std::generic_category(), "bthread::Thread");
  }

  Thread(Thread&& other) noexcept { swap(other); }
  Thread& operator=(Thread&& other) noexcept {
    Thread(std::move(other)).swap(*this);
    return *this;
  }

  // Parks until the bthread has ended. A bthread that destroys its own Thread just runs on.
  ~Thread() {
    if (joinable()) bthread_join(id_, nullptr);
  }

  // Whether it has a bthread, running or ended, that has not been joined or detached.
  bool joinable() const noexcept { return id_ != INVALID_BTHREAD; }

  // For the C calls, such as bthread_stop(); INVALID_BTHREAD unless joinable.
  bthread_t id() const noexcept { return id_; }

  // Parks until the bthread has ended. Throws std::system_error: EINVAL unless joinable, EDEADLK
  // for the bthread itself.
  void join() {
    RequireAnotherBthread();
    bthread_join(id_, nullptr);
    id_ = INVALID_BTHREAD;
  }

  // The same, but false once the time has come. It is then still joinable.
  template <typename Rep, typename Period>
  bool join_for(const std::chrono::duration<Rep, Period>& timeout) {
    return join_until(deadline_after(timeout));
  }
  template <typename Clock, typename Duration>
  bool join_until(const std::chrono::time_point<Clock, Duration>& deadline) {
    RequireAnotherBthread();
    const int error = header_detail::WaitUntil(deadline, [this](const timespec* abstime) {
      return bthread_timed_join(id_, nullptr, abstime);
    });
    if (error != ETIMEDOUT) id_ = INVALID_BTHREAD;
    return !joinable();
  }

  // Lets the bthread run on by itself. Throws std::system_error, EINVAL, unless joinable.
  void detach() {
    Require(joinable(), EINVAL, "bthread::Thread::detach");
    id_ = INVALID_BTHREAD;
  }

  void swap(Thread& other) noexcept { std::swap(id_, other.id_); }
  friend void swap(Thread& a, Thread& b) noexcept { a.swap(b); }

 private:
  template <typename Call>
  static void* Run(void* data) {
    const std::unique_ptr<Call> call(static_cast<Call*>(data));
    (*call)();
    return nullptr;
  }

  static void Require(bool condition, int error, const char* where) {
    if (!condition) throw std::system_error(error, std::generic_category(), where);
  }

  void RequireAnotherBthread() const {
    Require(joinable(), EINVAL, "bthread::Thread::join");
    Require(id_ != bthread_self(), EDEADLK, "bthread::Thread::join");
  }

  bthread_t id_ = INVALID_BTHREAD;
};

}  // namespace bthread

#endif  // BTHREAD_THREAD_H
