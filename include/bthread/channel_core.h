// What channel.h and select.h share with the library. Include one of those instead.
//
// The library does the locking, queueing and waiting, and knows a value only by its size. The
// headers supply the functions that move one.
#ifndef BTHREAD_CHANNEL_CORE_H
#define BTHREAD_CHANNEL_CORE_H

#include <bthread/chrono.h>

#include <cerrno>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <exception>
#include <new>
#include <type_traits>
#include <utility>

namespace bthread {

enum class ChannelStatus {
  kOk,
  kFull,   // From try_send().
  kEmpty,  // From try_receive().
  kTimedOut,
  kClosed,
  kCancelled,  // The caller is a cancelled member of a scope.
};

namespace header_detail {

// Nanoseconds on the monotonic clock.
using Deadline = int64_t;
constexpr Deadline kDoNotWait = 0;
constexpr Deadline kWaitForEver = INT64_MAX;

// kPending never leaves the library.
enum class Outcome : int { kDone, kTimedOut, kClosed, kCancelled, kThrew, kNoMemory, kPending };

// The part of a channel that does not depend on its type.
struct ChannelState {
  uint64_t opaque[24];
};

// One thing to wait for. Its layout is part of the ABI.
struct Operation {
  enum class Kind : int { kSend, kReceive, kJoin, kDeadline };

  // The library's own during a call, so that waiting needs no memory. Copying it does nothing.
  struct Scratch {
    Scratch() noexcept {}
    Scratch(const Scratch& /*other*/) noexcept {}
    // NOLINTNEXTLINE(bugprone-unhandled-self-assignment)
    Scratch& operator=(const Scratch& /*other*/) noexcept { return *this; }
    uint64_t opaque[20];
  };

  // A send constructs a value in the slot; a receive takes the slot's value and destroys it. False
  // if that threw, and the slot is as it was. Any thread may be the one to call it.
  using Transfer = bool (*)(Operation* operation, void* slot);

  Operation(Kind its_kind, uintptr_t its_object, uintptr_t its_value, Transfer its_transfer)
      : kind(its_kind), object(its_object), value(its_value), transfer(its_transfer) {}

  Kind kind;
  uintptr_t object;  // The address of a ChannelState, or a bthread_t.
  uintptr_t value;   // The address of the caller's value.
  Transfer transfer;
  Scratch scratch;
};

BTHREAD_API void InitChannel(ChannelState* channel, std::size_t capacity, std::size_t value_size,
                             std::size_t value_alignment) noexcept;
BTHREAD_API void DestroyChannel(ChannelState* channel, void (*destroy_value)(void* slot)) noexcept;
BTHREAD_API void CloseChannel(ChannelState* channel) noexcept;
BTHREAD_API bool ChannelIsClosed(ChannelState* channel) noexcept;
BTHREAD_API std::size_t ChannelSize(ChannelState* channel) noexcept;

// Parks until a send or a receive has an outcome.
BTHREAD_FAST_API Outcome PerformOne(Operation* operation, Deadline deadline) noexcept;

// Parks until one of the operations, none of them a deadline, has an outcome, and sets *chosen to
// it; but not for kTimedOut or kCancelled. It reorders the array.
BTHREAD_FAST_API Outcome PerformAny(Operation** operations, std::size_t count, Deadline deadline,
                                    Operation** chosen) noexcept;

// Calls `Outcome wait(Deadline)` until it gives something other than kTimedOut, or time_left(),
// which may follow any clock, agrees that the time has come. No clock is read unless it must wait.
template <typename TimeLeftNow, typename Wait>
Outcome WaitWhileTimeIsLeft(TimeLeftNow time_left, Wait wait) {
  Outcome outcome = wait(kDoNotWait);
  while (outcome == Outcome::kTimedOut) {
    const std::chrono::nanoseconds left = time_left();
    if (left.count() == 0) break;
    const Deadline end = std::chrono::nanoseconds(deadline_after(left).time_since_epoch()).count();
    outcome = wait(end < kWaitForEver / 2 ? end : kWaitForEver);  // So that no sum overflows.
  }
  return outcome;
}

// An operation, and what its value's constructor or assignment threw.
struct GuardedOperation : Operation {
  using Operation::Operation;

  template <typename T, typename U>
  static bool Send(Operation* operation, void* slot) {
    static_assert(std::is_convertible<U&&, T>::value, "the channel does not carry this type");
    using Source = typename std::remove_reference<U>::type;
    return Guard(operation, [operation, slot] {
      ::new (slot) T(std::forward<U>(*reinterpret_cast<Source*>(operation->value)));
    });
  }

  template <typename T>
  static bool Receive(Operation* operation, void* slot) {
    return Guard(operation, [operation, slot] {
      *reinterpret_cast<T*>(operation->value) = std::move(*static_cast<T*>(slot));
      static_cast<T*>(slot)->~T();
    });
  }

  template <typename Action>
  static bool Guard(Operation* operation, Action action) {
    try {
      action();
      return true;
    } catch (...) {
      static_cast<GuardedOperation*>(operation)->exception = std::current_exception();
      return false;
    }
  }

  // What the caller is told, or thrown.
  ChannelStatus Report(Outcome outcome) const {
    if (outcome == Outcome::kDone) return ChannelStatus::kOk;
    if (outcome == Outcome::kThrew) std::rethrow_exception(exception);
#ifdef __cpp_exceptions  // Without them a program may still include this, though not use it.
    if (outcome == Outcome::kNoMemory) throw std::bad_alloc();
#endif
    if (outcome == Outcome::kCancelled) return ReportCancelled();
    return outcome == Outcome::kClosed ? ChannelStatus::kClosed : ChannelStatus::kTimedOut;
  }
  static ChannelStatus ReportCancelled() {
    errno = ECANCELED;
    return ChannelStatus::kCancelled;
  }

  std::exception_ptr exception;
};

}  // namespace header_detail
}  // namespace bthread

#endif  // BTHREAD_CHANNEL_CORE_H
