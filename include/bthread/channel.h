// A bounded queue between threads, which can be closed.
#ifndef BTHREAD_CHANNEL_H
#define BTHREAD_CHANNEL_H

#include <bthread/chrono.h>
#include <bthread/condition_variable.h>
#include <bthread/mutex.h>

#include <chrono>
#include <cstddef>
#include <deque>
#include <mutex>
#include <stdexcept>
#include <utility>

namespace bthread {

enum class ChannelStatus {
  kOk,
  kFull,   // From try_send().
  kEmpty,  // From try_receive().
  kTimedOut,
  kClosed,
};

// First in, first out, for any number of senders and receivers, bthreads or plain threads. A call
// that does not succeed leaves its argument alone, so a move-only value is not lost. If T's
// constructor or assignment throws, the channel is unchanged; they run under its lock, and must not
// call it. Interrupts do not end its waits: close it instead.
template <typename T>
class Channel {
 public:
  // Throws std::invalid_argument for 0.
  explicit Channel(std::size_t capacity) : capacity_(capacity) {
    if (capacity == 0) throw std::invalid_argument("bthread::Channel needs a capacity");
  }
  Channel(const Channel&) = delete;
  Channel& operator=(const Channel&) = delete;

  // Parks while the channel is full. False if it is closed.
  template <typename U = T>
  bool send(U&& value) {
    Lock lock(mutex_);
    has_room_.wait(lock, [this] { return CanSend(); });
    return Put(std::forward<U>(value)) == ChannelStatus::kOk;
  }

  // kOk, kFull or kClosed.
  template <typename U = T>
  ChannelStatus try_send(U&& value) {
    const Lock lock(mutex_);
    return CanSend() ? Put(std::forward<U>(value)) : ChannelStatus::kFull;
  }

  // These park; kOk, kTimedOut or kClosed.
  template <typename U = T, typename Rep, typename Period>
  ChannelStatus send_for(U&& value, const std::chrono::duration<Rep, Period>& timeout) {
    return send_until(std::forward<U>(value), deadline_after(timeout));
  }
  template <typename U = T, typename Clock, typename Duration>
  ChannelStatus send_until(U&& value, const std::chrono::time_point<Clock, Duration>& deadline) {
    Lock lock(mutex_);
    const bool can = has_room_.wait_until(lock, deadline, [this] { return CanSend(); });
    return can ? Put(std::forward<U>(value)) : ChannelStatus::kTimedOut;
  }

  // Parks while the channel is empty, then moves the oldest value to *value. False once it is
  // closed and empty.
  bool receive(T* value) {
    Lock lock(mutex_);
    has_value_.wait(lock, [this] { return CanReceive(); });
    return Take(value) == ChannelStatus::kOk;
  }

  // kOk, kEmpty or kClosed.
  ChannelStatus try_receive(T* value) {
    const Lock lock(mutex_);
    return CanReceive() ? Take(value) : ChannelStatus::kEmpty;
  }

  // These park; kOk, kTimedOut or kClosed.
  template <typename Rep, typename Period>
  ChannelStatus receive_for(T* value, const std::chrono::duration<Rep, Period>& timeout) {
    return receive_until(value, deadline_after(timeout));
  }
  template <typename Clock, typename Duration>
  ChannelStatus receive_until(T* value, const std::chrono::time_point<Clock, Duration>& deadline) {
    Lock lock(mutex_);
    const bool can = has_value_.wait_until(lock, deadline, [this] { return CanReceive(); });
    return can ? Take(value) : ChannelStatus::kTimedOut;
  }

  // Fails every send from now on, waiting ones too. Receivers still get the values that are queued.
  // Closing again does nothing.
  void close() {
    const Lock lock(mutex_);
    closed_ = true;
    has_room_.notify_all();
    has_value_.notify_all();
  }

  bool closed() const {
    const Lock lock(mutex_);
    return closed_;
  }
  std::size_t size() const {
    const Lock lock(mutex_);
    return values_.size();
  }
  std::size_t capacity() const noexcept { return capacity_; }

 private:
  using Lock = std::unique_lock<Mutex>;

  bool CanSend() const { return closed_ || values_.size() < capacity_; }
  bool CanReceive() const { return closed_ || !values_.empty(); }

  // These notify under the lock, so that whoever receives the last value may destroy the channel.
  // After an exception they pass on the wake-up that the caller may have used.
  template <typename U>
  ChannelStatus Put(U&& value) {
    if (closed_) return ChannelStatus::kClosed;
    try {
      values_.push_back(std::forward<U>(value));
    } catch (...) {
      has_room_.notify_one();
      throw;
    }
    has_value_.notify_one();
    return ChannelStatus::kOk;
  }

  ChannelStatus Take(T* value) {
    if (values_.empty()) return ChannelStatus::kClosed;
    try {
      *value = std::move(values_.front());
    } catch (...) {
      has_value_.notify_one();
      throw;
    }
    values_.pop_front();
    has_room_.notify_one();
    return ChannelStatus::kOk;
  }

  const std::size_t capacity_;
  mutable Mutex mutex_;  // Guards what follows.
  ConditionVariable has_room_;
  ConditionVariable has_value_;
  std::deque<T> values_;
  bool closed_ = false;
};

}  // namespace bthread

#endif  // BTHREAD_CHANNEL_H
