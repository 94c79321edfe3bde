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
//     push the task, or add the timer;       searching -= 1
//     be among the pool's holders
//     FullFence                              FullFence
//     if nobody searches and no alarm        look at every holder; if no alarm rings
//     rings in time, wake a sleeper          in time, search on or wake a successor
//
// One of the fences comes first, so one side sees the other. A searcher that is not the last leaves
// that duty to those that remain. A sleeper gives up its alarm only by becoming a searcher.
//
// While every CPU is in use no worker is idle in the sense that matters, so a surplus worker's
// alarm counts as in time for everything: see Plan::cpus_busy.
//
// What only one worker can do, such as running a pinned task or retiring, is covered in the same
// way with that worker's own word in place of the count: Deliver() against PrepareToSleep().
#pragma once

#include <array>
#include <cstdint>

#include "base/atomic.h"
#include "base/clock.h"
#include "base/compiler.h"
#include "base/spin_lock.h"
#include "sched/worker_set.h"

namespace bthread::internal {

// One worker's place in the lot.
class alignas(kCacheLine) Sleeper {
 public:
  explicit Sleeper(int index) : index_(index) {}

  int index() const { return index_; }
  bool awake() const { return word_.load(memory_order_relaxed) == kAwake; }
  bool retired() const { return word_.load(memory_order_relaxed) == kRetired; }

  // For the lot's ring of watchers, under its lock.
  Sleeper* next = nullptr;
  Sleeper* prev = nullptr;

 private:
  friend class ParkingLot;
  enum : uint32_t { kAwake, kAsleep, kInPoller, kRetired };

  Atomic<uint32_t> word_{kRetired};  // The worker's own futex.
  const int index_;
  Relaxed<int> cpu_;       // Where it went to sleep.
  bool watching_ = false;  // It is in the ring. Under the lot's lock.
  Nanos alarm_ = kNever;   // Written by the worker, and read by others while it is in the ring.
};

class ParkingLot {
 public:
  // How many workers search and sleep, at one moment.
  class Counts {
   public:
    explicit Counts(int32_t word) : word_(word) {}
    int searching() const { return word_ & (kOneAsleep - 1); }
    // One that is woken before it has counted itself makes this too low for a moment, and
    // searching() too high.
    int asleep() const { return word_ >> kAsleepShift; }
    int idle() const { return searching() + asleep(); }

   private:
    friend class ParkingLot;
    int32_t word_;
  };

  explicit ParkingLot(int tag) : tag_(tag) {}

  Counts counts() const { return Counts(counts_.load(memory_order_relaxed)); }
  int enlisted() const { return enlisted_.load(memory_order_relaxed); }

  // When a sleeper will next look around by itself.
  Nanos alarm() const { return alarm_.get(); }

  // ---- For whoever adds work ----

  // Whether the caller goes on using its CPU, or the woken worker may as well have that.
  enum class Waker : bool { kRunsOn, kSleepsNext };

  // Makes sure that an idle worker, if there is one, looks around by that time.
  void Notify(Nanos by = kExpired, Waker waker = Waker::kRunsOn) {
    FullFence();
    NotifyFenced(by, waker);
  }
  // The same for a caller that has just fenced.
  void NotifyFenced(Nanos by, Waker waker = Waker::kRunsOn) {
    if (BTHREAD_UNLIKELY(NeedsWakeUp(by))) WakeOne(waker);
  }

  // Whether that would wake anybody.
  bool NeedsWakeUp(Nanos by) const {
    const Counts now = counts();
    return now.searching() == 0 && now.asleep() > 0 && alarm() > by;
  }

  // Wakes a sleeper even though others may be searching. False if there is none.
  bool WakeOne(Waker waker = Waker::kRunsOn);

  // Call after giving one worker something that only it can do: wakes it if need be.
  void Deliver(Sleeper* sleeper);

  // ---- For workers ----

  void BeginSearch();
  // Returns the counts just afterwards. If that leaves nobody searching, the caller must look at
  // every holder and call NotifyFenced().
  Counts EndSearch() { return StopSearching(-kOneSearching); }

  struct Plan {
    Nanos alarm = kNever;  // It is set only if no other rings as early.
    bool in_poller = false;
    // The sleeper has found every CPU in use, so nobody is to be woken before an alarm rings. That
    // stands only if the counts are still those from before it looked, and only until a worker
    // goes to sleep without finding the same, or an alarm rings.
    bool cpus_busy = false;
    Counts seen{0};
  };

  // A searcher that calls this must then look at what only it can do and, if it was the last
  // (true), at every holder. Next it may block until its alarm, and then it must Rise(), which
  // makes it a searcher again.
  bool PrepareToSleep(Sleeper* sleeper, const Plan& plan);
  static Nanos AlarmOf(const Sleeper* sleeper) { return sleeper->alarm_; }
  static void Block(Sleeper* sleeper);
  void Rise(Sleeper* sleeper);

  // Gives a worker its place for good, from one thread at a time.
  void Add(Sleeper* sleeper);
  Sleeper* member(int index) const { return members_[index]; }

  // A worker counts as running from before its thread exists. After Retire() it, or its creator,
  // must call Notify() for whatever it leaves behind.
  void Enlist(Sleeper* sleeper);
  void Retire(Sleeper* sleeper);

  // ---- For the monitor ----

  // Runs `action`, and returns true, if the worker is asleep. It stays so meanwhile, and then
  // wakes.
  template <typename Action>
  bool WhileAsleep(Sleeper* sleeper, Action action) {
    if (!Claim(sleeper)) return false;
    action();
    Wake(sleeper);
    return true;
  }

 private:
  static constexpr int kAsleepShift = 16;
  static constexpr int32_t kOneSearching = 1;
  static constexpr int32_t kOneAsleep = 1 << kAsleepShift;
  // Published in place of the alarm while the CPUs are busy.
  static constexpr Nanos kAlwaysInTime = kExpired;

  bool Claim(Sleeper* sleeper);
  Sleeper* ClaimAny(Waker waker);
  uint32_t MakeSearcher(Sleeper* sleeper);
  void Wake(Sleeper* sleeper);

  bool StartWatching(Sleeper* sleeper, const Plan& plan);
  void StopWatching(Sleeper* watcher);
  Nanos EarliestAlarm() const { return watchers_ == nullptr ? kNever : watchers_->alarm_; }

  Counts StopSearching(int32_t change);
  void NoteFreeCpu();

  // Every push reads this line, and only workers that run out of work write it.
  alignas(kCacheLine) Atomic<int32_t> counts_{0};
  Relaxed<Nanos> alarm_{kNever};  // Written under the lock.

  // Watchers are the few sleepers that have an alarm or are in the poller.
  alignas(kCacheLine) SpinLock lock_;
  Sleeper* watchers_ = nullptr;  // The earliest alarm first.

  // All other sleepers. They come and go without a lock, which on a large machine would be in such
  // demand that workers with tasks to run would queue for it.
  WorkerSet sleepers_;

  alignas(kCacheLine) Atomic<int> enlisted_{0};
  const int tag_;
  std::array<Sleeper*, kMaxWorkers> members_;  // Untouched, and so not resident, until used.
};

}  // namespace bthread::internal
