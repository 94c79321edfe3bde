// Where a pool's idle workers sleep, and the rule for waking them.
//
// A worker is running, searching or asleep. New work wakes a sleeper only if nobody is searching,
// and a woken worker counts as searching from that moment, so a burst costs one wake-up and not one
// for each task. No work is left waiting beside a sleeper, by this pair of fences:
//
//     whoever adds work                   the last searcher to stop
//     -----------------                   -------------------------
//     push the task                       searching -= 1
//     FullFence                           FullFence
//     read searching, and if it           read every queue, and if one has work,
//     is 0 wake a sleeper                 go on searching or wake a successor
//
// One of the fences comes first, so one side sees the other. A searcher that is not the last leaves
// that duty to those that remain.
//
// Work put into one worker's own remote queue is covered in the same way, with that worker's word
// in place of the count: Deliver() against PrepareToSleep(), PrepareToNap() and Retire(). So a
// sleeper's queues are empty or it is being woken, and searchers need look only at workers that are
// awake.
//
// A searcher whose searches do not pay may nap. It still counts as searching, which spares busy
// workers the system calls of waking it for nothing, and it looks again when the nap ends.
#pragma once

#include <cstdint>

#include "base/atomic.h"
#include "base/clock.h"
#include "base/compiler.h"
#include "base/spin_lock.h"

namespace bthread::internal {

// One worker's place in the lot.
class alignas(kCacheLine) Sleeper {
 public:
  bool awake() const { return word_.load(memory_order_relaxed) == kAwake; }
  bool retired() const { return word_.load(memory_order_relaxed) == kRetired; }

  // For the ring of sleepers, under the lot's lock.
  Sleeper* next = nullptr;
  Sleeper* prev = nullptr;

 private:
  friend class ParkingLot;
  enum : uint32_t { kAwake, kNapping, kAsleep, kInPoller, kRetired };

  // The worker's own futex. It enters and leaves kAsleep and kInPoller only under the lot's lock.
  Atomic<uint32_t> word_{kRetired};
  int cpu_ = -1;  // Where it went to sleep. Under the lot's lock.
};

class ParkingLot {
 public:
  // `interrupt_poller` ends the wait of a sleeper that is in the descriptor poller.
  explicit ParkingLot(void (*interrupt_poller)()) : interrupt_poller_(interrupt_poller) {}

  uint32_t searching() const { return counts_.load(memory_order_relaxed) % kOneAsleep; }
  uint32_t asleep() const { return counts_.load(memory_order_relaxed) / kOneAsleep; }

  // ---- For whoever adds work ----

  // Call after pushing to the queue of a worker that is awake, such as one's own.
  void Notify() {
    FullFence();
    if (BTHREAD_UNLIKELY(WantsWake())) WakeOne();
  }

  // A napper is bound to look again, so while there is one a worker may skip Notify() and its
  // fence. A push that is still in a store buffer as the nap ends is not covered by the argument
  // above: the napper therefore keeps its next sleep short, and the monitor looks too.
  bool has_napper() const { return nap_taken_.load(memory_order_relaxed); }

  // Call after pushing to another worker's queue: wakes that worker if need be.
  enum class Delivery { kWasAwake, kWoken, kRetired };
  Delivery Deliver(Sleeper* sleeper);

  // Notify() for a caller that has just fenced.
  void NotifyFenced() {
    if (WantsWake()) WakeOne();
  }

  // ---- For workers ----

  void BeginSearch() { counts_.fetch_add(kOneSearching, memory_order_relaxed); }

  // True for the last searcher, which must then Notify() if it can see work.
  bool EndSearch();

  // A searcher that calls this must then look at its own queues, and at everyone's if it was the
  // last (true). Next it may Block(), and then it must Rise(), which makes it a searcher again.
  bool PrepareToSleep(Sleeper* sleeper, bool in_poller);
  static void Block(Sleeper* sleeper, Nanos deadline);
  void Rise(Sleeper* sleeper);

  // The same steps for a nap, with EndNap() for Rise(). False if another worker is napping.
  bool PrepareToNap(Sleeper* sleeper);
  void EndNap(Sleeper* sleeper);

  // A worker counts as awake from before its thread exists. After Retire() it, or its creator, must
  // pass on whatever is in its queues.
  static void Enlist(Sleeper* sleeper) {
    sleeper->word_.store(Sleeper::kAwake, memory_order_relaxed);
  }
  static void Retire(Sleeper* sleeper);

  // ---- For others ----

  // The sleeper that would be woken next, or null. A hint.
  Sleeper* NextToWake() const { return next_to_wake_.load(memory_order_acquire); }

  // Runs `action`, and returns true, if the worker is asleep; it stays so meanwhile.
  template <typename Action>
  bool WhileAsleep(Sleeper* sleeper, Action action) {
    const SpinGuard guard(lock_);
    if (!InRing(sleeper->word_.load(memory_order_relaxed))) return false;
    action();
    return true;
  }

 private:
  static constexpr uint32_t kOneSearching = 1;
  static constexpr uint32_t kOneAsleep = 1U << 16;

  static bool InRing(uint32_t word) {
    return word == Sleeper::kAsleep || word == Sleeper::kInPoller;
  }
  bool WantsWake() const {
    const uint32_t counts = counts_.load(memory_order_relaxed);
    return counts % kOneAsleep == 0 && counts != 0;
  }
  void WakeOne();
  Sleeper* ChooseSleeper(int wakers_cpu) const;
  uint32_t TakeFromRing(Sleeper* sleeper);
  void Rouse(Sleeper* sleeper, uint32_t word) const;

  // Every push reads this line, and only workers that run out of work write it.
  alignas(kCacheLine) Atomic<uint32_t> counts_{0};
  Atomic<bool> nap_taken_{false};

  alignas(kCacheLine) SpinLock lock_;
  Sleeper* sleepers_ = nullptr;  // Latest first, since its caches are warm; the poller last.
  Atomic<Sleeper*> next_to_wake_{nullptr};  // Release: publishes a new worker to NextToWake().
  void (*interrupt_poller_)();
};

}  // namespace bthread::internal
