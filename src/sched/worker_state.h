// One worker as the scheduler sees it: what it has queued, what it waits for, and how it is getting
// on. Nothing here runs a task; worker/task_group.h adds that.
#pragma once

#include <cstdint>

#include "base/compiler.h"
#include "sched/descriptor_hooks.h"
#include "sched/parking_lot.h"
#include "sched/run_queues.h"
#include "sched/tunables.h"
#include "timer/timer_queue.h"

namespace bthread::internal {

class Scheduler;

// These are never freed: a later worker takes over that of one that has retired.
class WorkerState : public Sleeper {
 public:
  WorkerState(Scheduler* scheduler, int index);

  // ---- For any thread ----

  Scheduler* scheduler() const { return scheduler_; }
  int tag() const { return tag_; }
  RunQueues& queues() { return queues_; }
  TimerQueue& timers() { return timers_; }
  FreshDescriptorWaits& fresh_waits() { return fresh_waits_; }
  uint64_t switches() const { return switches_.get(); }

  // When an idle worker must next look at this one. kNever if it holds nothing for others to do.
  Nanos NextLook(Nanos now) const;

  // Sends the worker to its loop at the end of the present turn. The request is lost if it meets
  // the worker's own countdown, so it suits only those who ask again, or have another guarantee.
  void RequestTick() { picks_until_tick_.set(0); }

  // The worker's own account of its progress, from its last tick. These are hints.
  Nanos heartbeat() const { return heartbeat_.get(); }  // 0 while it is idle.
  Nanos mean_turn() const { return mean_turn_.get(); }
  // A brisk worker has short turns and has just ticked, so it is using a CPU. Any other may be in a
  // long turn, preempted or blocked in the kernel.
  bool IsBrisk(Nanos now) const {
    return now - heartbeat() < kLookPeriod && mean_turn() <= kLongestBriskTurn;
  }

  // ---- Backing off, for thieves ----
  //
  // Some tasks finish sooner where they are than they can be moved. Once steals have cost more than
  // they gained, thieves leave their worker alone for a while, and it wakes nobody for its tasks.
  // But that lasts only while it keeps up: at each tick it promises to have run them all within
  // kLookPeriod, and one sleeper sets an alarm to see that it has.

  // Its queued tasks are not to be stolen before this time.
  Nanos steal_after() const { return steal_after_.get(); }
  // `gain` is how much longer the stolen tasks ran than it took to move them.
  void NoteSteal(Nanos gain, Nanos now);

  // Tasks that it has failed to run in that time must not wait as long again, whether a thief
  // leaves them or takes them. So then neither of the two is left alone for a while.
  bool HasBrokenPromise(Nanos now) const {
    return now < back_off_until_.get() && steal_after() != kExpired;
  }
  void ForbidBackOff(Nanos now);

  // ---- Staffing ----

  // Whoever dismisses a worker then calls ParkingLot::Deliver().
  enum class Duty : uint8_t { kVacant, kWorking, kDismissed, kStopped };
  Duty duty() const { return duty_.get(); }
  void set_duty(Duty duty) { duty_.set(duty); }

  // Something that the worker's thread is to do when it is next idle. Whoever gives it one then
  // calls ParkingLot::Deliver(). Release and acquire: each side sees what the other did before.
  void set_errand(void (*errand)()) { errand_.store(errand, memory_order_release); }
  bool has_errand() const { return errand_.load(memory_order_acquire) != nullptr; }

  struct Counters {
    Relaxed<uint64_t> steals;    // Tasks taken from other workers.
    Relaxed<uint64_t> wake_ups;  // Sleeps ended.
    Relaxed<Nanos> busy_time;    // Up to when it last ran out of work.
    Relaxed<Nanos> busy_since;   // 0 while it has none.
  };
  Counters& counters() { return counters_; }

  // ---- For the worker's own thread ----

  // A dismissed worker stays until its pinned tasks have ended.
  bool MustRetire() const {
    return duty() == Duty::kStopped || (duty() == Duty::kDismissed && pinned_tasks_ == 0);
  }

  void RunErrand() {
    if (BTHREAD_LIKELY(!has_errand())) return;
    // The mark keeps has_errand() true meanwhile, and shows whether it has been given another.
    void (*under_way)() = [] {};
    errand_.exchange(under_way, memory_order_acquire)();
    errand_.compare_exchange_strong(under_way, nullptr, memory_order_release, memory_order_relaxed);
  }

  // Before it goes on to run a task, a worker must announce whatever it has added: the first for a
  // task in its queues, and the second for timers and descriptor waits too.
  void Announce() {
    Advertise();
    lot_->Notify(steal_after());
  }
  void AnnounceAll();

  // These keep its place among the pool's holders. It must have one, if it holds anything, before
  // it announces, stops searching or retires. It gives it up only when idle, so a busy worker
  // seldom writes there.
  void Advertise() {
    if (BTHREAD_UNLIKELY(!advertised_)) SetAdvertised(true);
  }
  void AdvertiseOrWithdraw();

  // Queues a parked task of this pool without announcing it.
  void QueueWoken(TaskMeta* task);

  // Counts a pick. True if the tick is due instead.
  bool TickIsDue() {
    const int picks = picks_until_tick_.get();
    if (BTHREAD_UNLIKELY(picks <= 0)) return true;
    picks_until_tick_.set(picks - 1);
    return false;
  }
  void ScheduleTick(int picks) { picks_until_tick_.set(picks); }

  void CountSwitch() { switches_.add(1); }
  void CountPinnedTasks(int change) { pinned_tasks_ += change; }

  void set_heartbeat(Nanos time) { heartbeat_.set(time); }
  // For the tick. The oldest of its fresh tasks has been there since `oldest_since`.
  void ReportProgress(Nanos now, Nanos turn, Nanos oldest_since);

 protected:
  ParkingLot& lot() { return *lot_; }

  // Notes, for a few tasks, when they became runnable.
  void SampleDelay(TaskMeta* task) {
    TraceRunnable(task);
    if (BTHREAD_UNLIKELY(--until_sample_ == 0)) TakeSample(task);
  }

 private:
  // NextLook(), for what it holds at this moment and nothing else.
  Nanos FirstConcern() const { return NextLook(kNever); }
  void SetAdvertised(bool advertised);
  BTHREAD_COLD void TakeSample(TaskMeta* task);

  // Others read this line at every look, and it seldom changes.
  alignas(kCacheLine) Scheduler* const scheduler_;
  ParkingLot* const lot_;
  const int tag_;
  Relaxed<Duty> duty_;
  Relaxed<Nanos> steal_gains_;
  Relaxed<Nanos> steal_after_;
  Relaxed<Nanos> back_off_until_;
  Relaxed<Nanos> no_back_off_before_;
  Atomic<void (*)()> errand_{nullptr};

  RunQueues queues_;

  alignas(kCacheLine) Relaxed<Nanos> heartbeat_;
  Relaxed<Nanos> mean_turn_;
  Counters counters_;

  alignas(kCacheLine) FreshDescriptorWaits fresh_waits_;
  TimerQueue timers_;

  // Written at every switch.
  alignas(kCacheLine) Relaxed<uint64_t> switches_;
  Relaxed<int> picks_until_tick_;
  uint16_t until_sample_ = 1;
  bool advertised_ = false;
  int pinned_tasks_ = 0;  // That have started here and not ended.
};

}  // namespace bthread::internal
