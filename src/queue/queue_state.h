// The word through which an ExecutionQueue's producers, references and consumers agree.
//
// At most one thread has the queue's *turn* (kTaken), and only it may call the consumer function or
// touch the backlogs. Tasks travel apart from this word, through lock-free inboxes:
//
//   producer:  Acquire();  push the task;  Signal()
//   consumer:  do { empty the inboxes, and run what there is } while (Rest() says kAgain)
//
// Every change is a compare-and-swap of this one word, with acquire and release, so the changes
// have a single order and each sees all that preceded the ones before it. Three things follow.
//
// No task is stranded. Signal() takes the turn if it is free, and its caller then starts a
// consumer. If not, it sets kSignalled. Rest() never gives up the turn over that bit: it clears it
// and sends the consumer round again, which then sees the push. A consumer may also come upon a
// task before its Signal(), and the only cost is a round, or a start, that finds nothing.
//
// The stop call comes once, and last. A producer holds a reference from before its push until its
// Signal(), and none can be acquired once kStopped is set. So when Rest() sees kStopped with
// neither references nor kSignalled, every task has run and the word can change no more. Whichever
// change leaves kStopped without references takes the turn if it is free, so that some consumer is
// there to see it.
//
// Nobody touches a queue that has gone. It is freed by the holder of the turn, with no references
// left; a thread that has given up both touches nothing but this word, whose version has moved on.
//
// The one way to have work and no turn is Stall(), for a consumer that could not be started. It
// leaves kSignalled set, so the next signal, release, stop or Adopt() takes the turn to try again.
#pragma once

#include <cstdint>

#include "base/atomic.h"

namespace bthread::internal {

class QueueState {
 public:
  // What the caller of a change must do next.
  enum class Outcome {
    kRefused,  // Nothing has changed.
    kDone,
    kHasTurn,  // Start a consumer, or Stall().
  };
  enum class Next { kAgain, kIdle, kStopCall };

  static constexpr int kVersionShift = 30;
  static constexpr uint64_t kLastVersion = UINT64_MAX >> kVersionShift;

  class Snapshot {
   public:
    explicit Snapshot(uint64_t word) : word_(word) {}

    uint64_t version() const { return word_ >> kVersionShift; }
    bool IsLive(uint64_t wanted) const { return version() == wanted && (word_ & kLive) != 0; }
    bool IsOpen(uint64_t wanted) const { return IsLive(wanted) && !stopped(); }
    bool stopped() const { return (word_ & kStopped) != 0; }
    bool stalled() const { return (word_ & (kSignalled | kTaken)) == kSignalled; }

   private:
    uint64_t word_;
  };

  // Acquire: pairs with Begin() and End().
  Snapshot Load() const { return Snapshot(word_.load(memory_order_acquire)); }

  // Release: Begin() publishes the queue's settings, and End() all that its consumer did.
  void Begin(uint64_t version) {
    word_.store(version << kVersionShift | kLive, memory_order_release);
  }
  void End(uint64_t version) { word_.store(version << kVersionShift, memory_order_release); }

  // ---- For anyone with an id ----

  // Takes a reference.
  bool Acquire(uint64_t version) {
    uint64_t word = word_.load(memory_order_relaxed);
    do {
      if (!Snapshot(word).IsOpen(version) || (word & kReferences) == kReferences) return false;
    } while (!Replace(&word, word + 1));
    return true;
  }

  Outcome Stop(uint64_t version) {
    return Change([=](uint64_t word) { return Snapshot(word).IsOpen(version); },
                  [](uint64_t word) { return word | kStopped; });
  }

  // Takes the turn of a queue that has stalled.
  bool Adopt(uint64_t version) {
    const auto stalled = [=](uint64_t word) {
      return Snapshot(word).IsLive(version) && Snapshot(word).stalled();
    };
    return Change(stalled, [](uint64_t word) { return word; }) == Outcome::kHasTurn;
  }

  // ---- For the holder of a reference. `released` says how many to give up: 0 or 1. ----

  Outcome Release() {
    return Change(Always, [](uint64_t word) { return word - 1; });
  }

  Outcome Signal(uint64_t released) {
    return Change(Always, [=](uint64_t word) { return (word - released) | kSignalled; });
  }

  // Takes the turn if every task signalled so far has run. Otherwise it releases nothing.
  bool TakeIfIdle(uint64_t released) {
    const auto idle = [](uint64_t word) { return (word & (kTaken | kSignalled)) == 0; };
    return Change(idle, [=](uint64_t word) { return (word - released) | kSignalled; }) ==
           Outcome::kHasTurn;
  }

  // ---- For the holder of the turn ----

  // For when the backlogs are empty. Only kIdle gives up the turn.
  Next Rest() {
    // Acquire, as the stop call makes no change: the last reference's holder comes before it.
    uint64_t word = word_.load(memory_order_acquire);
    for (;;) {
      const bool signalled = (word & kSignalled) != 0;
      if (!signalled && AwaitsStopCall(word)) return Next::kStopCall;
      if (Replace(&word, word & ~(signalled ? kSignalled : kTaken))) {
        return signalled ? Next::kAgain : Next::kIdle;
      }
    }
  }

  // Gives up the turn with work left.
  void Stall() {
    uint64_t word = word_.load(memory_order_relaxed);
    while (!Replace(&word, (word | kSignalled) & ~kTaken)) {
    }
  }

 private:
  static constexpr uint64_t kReferences = (uint64_t{1} << 26) - 1;
  // There may be a task that the holder of the turn has not seen. May be set when there is none (a
  // wasted round); must never be clear when there is one whose producer has returned (a hang).
  static constexpr uint64_t kSignalled = uint64_t{1} << 26;
  static constexpr uint64_t kTaken = uint64_t{1} << 27;
  static constexpr uint64_t kStopped = uint64_t{1} << 28;
  static constexpr uint64_t kLive = uint64_t{1} << 29;  // Until the stop call has returned.

  static bool Always(uint64_t /*word*/) { return true; }
  static bool AwaitsStopCall(uint64_t word) {
    return (word & (kStopped | kReferences)) == kStopped;
  }

  bool Replace(uint64_t* seen, uint64_t word) {
    return word_.compare_exchange_weak(*seen, word, memory_order_acq_rel, memory_order_acquire);
  }

  // Applies an edit if it is allowed, and takes the turn if that is free and then needed.
  template <typename Condition, typename Edit>
  Outcome Change(Condition allowed, Edit edit) {
    uint64_t word = word_.load(memory_order_relaxed);
    while (allowed(word)) {
      const uint64_t edited = edit(word);
      const bool takes =
          (edited & kTaken) == 0 && ((edited & kSignalled) != 0 || AwaitsStopCall(edited));
      if (Replace(&word, takes ? (edited | kTaken) & ~kSignalled : edited)) {
        return takes ? Outcome::kHasTurn : Outcome::kDone;
      }
    }
    return Outcome::kRefused;
  }

  Atomic<uint64_t> word_{0};
};

}  // namespace bthread::internal
