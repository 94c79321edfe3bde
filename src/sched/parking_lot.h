// Where a pool's idle workers sleep, and the one rule for waking them.
//
// A worker is running, searching or asleep, and a woken one counts as searching from the moment of
// the wake-up. Everything that may need an idle worker has a time by which one must look at it: at
// once for most tasks, later for a timer. A sleeper may set an alarm, and the lot publishes the
// earliest. The rule is that for every such time
//
//     somebody is searching, or an alarm rings by then, or nobody is asleep.
//
// It holds because of this pair of fences:
//
//     whoever adds work                      the last searcher to stop
//     -----------------                      -------------------------
//     push the task, or add the timer        searching -= 1
//     FullFence                              FullFence
//     if nobody searches and no alarm        look at every worker; if no alarm rings
//     rings in time, wake a sleeper          in time, search on or wake a successor
//
// One of the fences comes first, so one side sees the other. A searcher that is not the last leaves
// that duty to those that remain. A sleeper gives up its alarm only by becoming a searcher.
//
// What only one worker can do, such as running a pinned task or retiring, is covered in the same
// way with that worker's own word in place of the count: Deliver() against PrepareToSleep().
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

  // For the lot's rings, under its lock.
  Sleeper* next = nullptr;
  Sleeper* prev = nullptr;

 private:
  friend class ParkingLot;
  enum : uint32_t { kAwake, kAsleep, kInPoller, kRetired };

  // The worker's own futex. It enters and leaves kAsleep and kInPoller only under the lot's lock,
  // which also guards the rest.
  Atomic<uint32_t> word_{kRetired};
  Sleeper** ring_ = nullptr;
  Nanos alarm_ = kNever;
  int cpu_ = -1;  // Where it went to sleep.
};

class ParkingLot {
 public:
  // How many workers search and sleep, at one moment.
  class Counts {
   public:
    explicit Counts(uint32_t word) : word_(word) {}
    int searching() const { return static_cast<int>(word_ % kOneAsleep); }
    int asleep() const { return static_cast<int>(word_ / kOneAsleep); }
    int idle() const { return searching() + asleep(); }

   private:
    friend class ParkingLot;
    uint32_t word_;
  };

  explicit ParkingLot(int tag) : tag_(tag) {}

  Counts counts() const { return Counts(counts_.load(memory_order_relaxed)); }
  int enlisted() const { return enlisted_.load(memory_order_relaxed); }

  // When a sleeper will next look around by itself.
  Nanos alarm() const { return alarm_.get(); }

  // ---- For whoever adds work ----

  // Makes sure that an idle worker, if there is one, looks around by that time.
  void Notify(Nanos by = kExpired) {
    FullFence();
    NotifyFenced(by);
  }
  // The same for a caller that has just fenced.
  void NotifyFenced(Nanos by) {
    if (BTHREAD_UNLIKELY(NeedsWakeUp(by))) WakeOne(by);
  }

  // Wakes one more sleeper even though others search, unless that many workers are awake already.
  bool WakeHelper(int most_awake);

  // Call after giving one worker something that only it can do: wakes it if need be.
  void Deliver(Sleeper* sleeper);

  // ---- For workers ----

  // Both return the counts just afterwards. If EndSearch() leaves nobody searching, the caller must
  // look at every worker and call NotifyFenced().
  Counts BeginSearch();
  Counts EndSearch();

  struct Plan {
    Nanos alarm = kNever;  // It is set only if no other rings as early.
    bool in_poller = false;
    // The sleeper has found every CPU in use, so nobody is to be woken before an alarm rings. That
    // stands only if the counts are still those from before it looked, and only until a worker
    // goes to sleep or wakes without finding the same.
    bool cpus_busy = false;
    Counts seen{0};
  };

  // A searcher that calls this must then look at what only it can do and, if it was the last
  // (true), at every worker. Next it may block until its alarm, and then it must Rise(), which
  // makes it a searcher again.
  bool PrepareToSleep(Sleeper* sleeper, const Plan& plan);
  static Nanos AlarmOf(const Sleeper* sleeper) { return sleeper->alarm_; }
  static void Block(Sleeper* sleeper);
  void Rise(Sleeper* sleeper);

  // A worker counts as running from before its thread exists. After Retire() it, or its creator,
  // must call Notify() for whatever it leaves behind.
  void Enlist(Sleeper* sleeper);
  void Retire(Sleeper* sleeper);

  // ---- For the monitor ----

  // Runs `action`, and returns true, if the worker is asleep; it stays so meanwhile.
  template <typename Action>
  bool WhileAsleep(Sleeper* sleeper, Action action) {
    const SpinGuard guard(lock_);
    if (sleeper->ring_ == nullptr) return false;
    action();
    return true;
  }

 private:
  static constexpr uint32_t kOneSearching = 1;
  static constexpr uint32_t kOneAsleep = 1U << 16;
  // Published in place of the alarm while the CPUs are busy, since it is in time for everything.
  static constexpr Nanos kAlwaysInTime = kExpired;

  bool NeedsWakeUp(Nanos by) const {
    const Counts now = counts();
    return now.searching() == 0 && now.asleep() != 0 && alarm() > by;
  }
  void WakeOne(Nanos by);
  template <typename Predicate>
  bool WakeOneIf(Predicate wanted);
  Sleeper* ChooseSleeper(int wakers_cpu) const;
  uint32_t MakeSearcher(Sleeper* sleeper);
  void Rouse(Sleeper* sleeper, uint32_t word) const;
  void PublishAlarm(Nanos time) {
    if (time != alarm()) alarm_.set(time);
  }
  Nanos EarliestAlarm() const { return watchers_ == nullptr ? kNever : watchers_->alarm_; }

  // Every push reads this line, and only workers that run out of work write it.
  alignas(kCacheLine) Atomic<uint32_t> counts_{0};
  Relaxed<Nanos> alarm_{kNever};  // Written under the lock.

  alignas(kCacheLine) SpinLock lock_;
  Sleeper* sleepers_ = nullptr;  // The latest first, since its caches are warm.
  Sleeper* watchers_ = nullptr;  // Those with an alarm or in the poller, the earliest alarm first.

  alignas(kCacheLine) Atomic<int> enlisted_{0};
  const int tag_;
};

}  // namespace bthread::internal
