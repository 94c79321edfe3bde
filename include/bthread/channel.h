// A bounded queue between threads, which can be closed.
#ifndef BTHREAD_CHANNEL_H
#define BTHREAD_CHANNEL_H

#include <bthread/channel_core.h>
#include <bthread/chrono.h>

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <deque>  // Programs have come to rely on getting it from here.
#include <memory>
#include <stdexcept>
#include <utility>

namespace bthread {

// Asks for a channel with no buffer:  Channel<int> channel(kRendezvous);
struct Rendezvous {};
constexpr Rendezvous kRendezvous = Rendezvous();

namespace header_detail {
struct Cases;
}  // namespace header_detail

// Code that was compiled against version 1.0 has its own Channel, with another layout. This
// namespace keeps the linker from mixing up the two.
inline namespace channel_v2 {

// First in, first out, for any number of senders and receivers, bthreads or plain threads. A call
// that does not succeed leaves its argument alone, so a move-only value is not lost.
//
// T's constructor and assignment run under the channel's lock, and must not call it. For a call
// that had to wait, they run in the thread that ends the wait. If one throws, the call that it
// belongs to throws, and changes nothing.
//
// Interrupts do not end its waits. In a cancelled member of a scope, every send and receive fails
// with errno ECANCELED, and with kCancelled if it returns a status.
template <typename T>
class Channel {
 public:
  // Throws std::invalid_argument for 0. Memory is taken as values first need it, and then kept.
  explicit Channel(std::size_t capacity) : capacity_(capacity) {
    if (capacity == 0) throw std::invalid_argument("bthread::Channel needs a capacity");
    header_detail::InitChannel(&state_, capacity, sizeof(T), alignof(T));
  }
  // A channel of capacity 0, which is full unless a receiver waits and empty unless a sender does.
  explicit Channel(Rendezvous /*tag*/) : capacity_(0) {
    header_detail::InitChannel(&state_, 0, sizeof(T), alignof(T));
  }
  ~Channel() {
    header_detail::DestroyChannel(&state_, [](void* slot) { static_cast<T*>(slot)->~T(); });
  }
  Channel(const Channel&) = delete;
  Channel& operator=(const Channel&) = delete;

  // Parks while the channel is full. False if it is closed, or the caller is cancelled.
  template <typename U = T>
  bool send(U&& value) {
    return Wait(Sending(std::forward<U>(value)));
  }

  // kOk, kFull, kClosed or kCancelled.
  template <typename U = T>
  ChannelStatus try_send(U&& value) {
    return Try(Sending(std::forward<U>(value)), ChannelStatus::kFull);
  }

  // These park; kOk, kTimedOut, kClosed or kCancelled.
  template <typename U = T, typename Rep, typename Period>
  ChannelStatus send_for(U&& value, const std::chrono::duration<Rep, Period>& timeout) {
    return send_until(std::forward<U>(value), deadline_after(timeout));
  }
  template <typename U = T, typename Clock, typename Duration>
  ChannelStatus send_until(U&& value, const std::chrono::time_point<Clock, Duration>& deadline) {
    return WaitUntil(Sending(std::forward<U>(value)), deadline);
  }

  // Parks while the channel is empty, then moves the oldest value to *value. False once it is
  // closed and empty, or if the caller is cancelled.
  bool receive(T* value) { return Wait(Receiving(value)); }

  // kOk, kEmpty, kClosed or kCancelled.
  ChannelStatus try_receive(T* value) { return Try(Receiving(value), ChannelStatus::kEmpty); }

  // These park; kOk, kTimedOut, kClosed or kCancelled.
  template <typename Rep, typename Period>
  ChannelStatus receive_for(T* value, const std::chrono::duration<Rep, Period>& timeout) {
    return receive_until(value, deadline_after(timeout));
  }
  template <typename Clock, typename Duration>
  ChannelStatus receive_until(T* value, const std::chrono::time_point<Clock, Duration>& deadline) {
    return WaitUntil(Receiving(value), deadline);
  }

  // Fails every send from now on, waiting ones too. Receivers still get the values that are queued.
  // Closing again does nothing. A cancelled member may close a channel too.
  void close() { header_detail::CloseChannel(&state_); }

  bool closed() const { return header_detail::ChannelIsClosed(&state_); }
  std::size_t size() const { return header_detail::ChannelSize(&state_); }
  std::size_t capacity() const noexcept { return capacity_; }

 private:
  friend struct header_detail::Cases;
  using Operation = header_detail::GuardedOperation;

  template <typename U>
  Operation Sending(U&& value) {
    return {Operation::Kind::kSend, reinterpret_cast<uintptr_t>(&state_),
            reinterpret_cast<uintptr_t>(std::addressof(value)), Operation::Send<T, U>};
  }
  Operation Receiving(T* value) {
    return {Operation::Kind::kReceive, reinterpret_cast<uintptr_t>(&state_),
            reinterpret_cast<uintptr_t>(value), Operation::Receive<T>};
  }

  // None of these touches the channel afterwards: whoever gets the last value may destroy it.
  static bool Wait(Operation&& operation) {
    return operation.Report(header_detail::PerformOne(&operation, header_detail::kWaitForEver)) ==
           ChannelStatus::kOk;
  }
  static ChannelStatus Try(Operation&& operation, ChannelStatus refusal) {
    const ChannelStatus status =
        operation.Report(header_detail::PerformOne(&operation, header_detail::kDoNotWait));
    return status == ChannelStatus::kTimedOut ? refusal : status;
  }
  template <typename TimePoint>
  static ChannelStatus WaitUntil(Operation&& operation, const TimePoint& deadline) {
    return operation.Report(header_detail::WaitWhileTimeIsLeft(
        [&deadline] { return header_detail::TimeLeft(deadline); },
        [&operation](header_detail::Deadline until) {
          return header_detail::PerformOne(&operation, until);
        }));
  }

  mutable header_detail::ChannelState state_;  // First, so that a dump shows this address.
  const std::size_t capacity_;
};

}  // namespace channel_v2
}  // namespace bthread

#endif  // BTHREAD_CHANNEL_H
