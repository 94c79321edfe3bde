// The word that decides the race to end a wait.
//
// A waker, a timer, an interrupter and a canceller may all go for the same wait. The waiter sets
// kArmed; whoever clears it has won, and alone may resume the waiter. An interrupt that finds no
// wait to end is kept as kPending for the next. The word carries its bthread's version, so that an
// interrupt aimed at an ended bthread cannot land on the next one in the same slot, and a count of
// its waits, so that a waker that holds no lock cannot claim a later wait than the one it saw.
#pragma once

#include <cstdint>

#include "base/atomic.h"

namespace bthread::internal {

class WaitState {
 public:
  enum class Interruption { kGone, kLeftPending, kWon };

  // What kind of wait is armed.
  static constexpr uint64_t kDirect = 8;            // It is in no queue.
  static constexpr uint64_t kCancellable = 16;      // A canceller may claim it.
  static constexpr uint64_t kUninterruptible = 32;  // It leaves an interrupt pending.

  void Reset(uint64_t version) { word_.store(version << kVersionShift, memory_order_relaxed); }

  // Arms a word that no interrupter can reach. Whatever then publishes the waiter publishes this.
  void ArmPrivate() { word_.store(kArmed, memory_order_relaxed); }

  // Arms the word, or uses up a pending interrupt and returns false.
  bool Arm(uint64_t kind = 0) {
    const uint64_t refusal = (kind & kUninterruptible) != 0 ? 0 : kPending;
    uint64_t word = word_.load(memory_order_relaxed);
    uint64_t next = 0;
    do {
      const uint64_t count = (word + kOneWait) & kWaitCount;
      next = (word & refusal) != 0 ? word & ~kPending
                                   : (word & ~(kWaitCount | kKinds)) | count | kind | kArmed;
      // Release: publishes the waiter to Interrupt(), ClaimCancellable() and LoadDirect(). Acquire:
      // sees what an interrupter did before.
    } while (!word_.compare_exchange_weak(word, next, memory_order_acq_rel));
    return (word & refusal) == 0;
  }

  // For a waker or a timer; true for the winner. Relaxed, because each has found the waiter under a
  // lock, and the waiter takes that lock before it waits again.
  bool Claim() { return (word_.fetch_and(~kArmed, memory_order_relaxed) & kArmed) != 0; }

  // The word if a direct wait is armed, else 0. Acquire: pairs with Arm().
  uint64_t LoadDirect() const {
    const uint64_t word = word_.load(memory_order_acquire);
    return (word & (kArmed | kDirect)) == (kArmed | kDirect) ? word : 0;
  }

  // Release: what the caller read about the wait since LoadDirect() was not of a later one.
  bool ClaimDirect(uint64_t seen) {
    return word_.compare_exchange_strong(seen, seen & ~kArmed, memory_order_acq_rel);
  }

  // Cancellation lasts, so whichever cancellable wait is armed is the right one to end.
  bool ClaimCancellable() {
    uint64_t word = word_.load(memory_order_relaxed);
    while ((word & (kArmed | kCancellable)) == (kArmed | kCancellable)) {
      // Acquire: pairs with Arm().
      if (word_.compare_exchange_weak(word, word & ~kArmed, memory_order_acquire)) return true;
    }
    return false;
  }

  Interruption Interrupt(uint64_t version, bool stop) {
    uint64_t word = word_.load(memory_order_relaxed);
    uint64_t next = 0;
    do {
      if (word >> kVersionShift != version) return Interruption::kGone;
      next = (IsInterruptible(word) ? word & ~kArmed : word | kPending) | (stop ? kStopped : 0);
    } while (!word_.compare_exchange_weak(word, next, memory_order_acq_rel));  // Pairs with Arm().
    return IsInterruptible(word) ? Interruption::kWon : Interruption::kLeftPending;
  }

  // True also if the word has passed to a later bthread.
  bool IsStopped(uint64_t version) const {
    const uint64_t word = word_.load(memory_order_acquire);  // Pairs with Interrupt().
    return word >> kVersionShift != version || (word & kStopped) != 0;
  }

  bool HasPendingInterrupt() const { return (word_.load(memory_order_relaxed) & kPending) != 0; }

 private:
  static constexpr uint64_t kArmed = 1;
  static constexpr uint64_t kPending = 2;  // Never set while an interruptible wait is armed.
  static constexpr uint64_t kStopped = 4;  // Lasts.
  static constexpr uint64_t kKinds = kDirect | kCancellable | kUninterruptible;
  static constexpr uint64_t kOneWait = 64;
  static constexpr int kVersionShift = 28;
  static constexpr uint64_t kWaitCount = (uint64_t{1} << kVersionShift) - kOneWait;

  static bool IsInterruptible(uint64_t word) {
    return (word & (kArmed | kUninterruptible)) == kArmed;
  }

  Atomic<uint64_t> word_{0};
};

}  // namespace bthread::internal
