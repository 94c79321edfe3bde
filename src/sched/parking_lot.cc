#include "sched/parking_lot.h"

#include "base/check.h"
#include "base/intrusive_list.h"
#include "base/platform.h"
#include "sched/descriptor_hooks.h"
#include "sched/tunables.h"

namespace bthread::internal {

// ---- Waking. Whoever claims a sleeper must then make it a searcher. ----

bool ParkingLot::Claim(Sleeper* sleeper) {
  if (sleepers_.Take(sleeper->index())) return true;
  const SpinGuard guard(lock_);
  if (!sleeper->watching_) return false;
  StopWatching(sleeper);
  return true;
}

// Null if others have claimed every sleeper. Those will then search, which is as good.
Sleeper* ParkingLot::ClaimAny(Waker waker) {
  // Low indexes come first, so that the same few workers stay warm and spares are left to retire.
  // But the kernel tends to wake a thread that has only just gone to sleep on the CPU that it left,
  // even if another is idle. If that is the waker's CPU, the two would take turns instead of
  // running side by side. A waker that sleeps next wants just that: it saves waking another CPU.
  const int cpu = CurrentCpu();
  int to_pass_over = waker == Waker::kRunsOn ? kSleepersPassedOver : 0;
  int index = sleepers_.Find(
      0, [&](int i) { return members_[i]->cpu_.get() != cpu || to_pass_over-- == 0; });
  // In a burst many want the lowest, so those that lose it spread out.
  if (index < 0 || !sleepers_.Take(index)) {
    index = sleepers_.Find(static_cast<uint32_t>(cpu), [&](int i) { return sleepers_.Take(i); });
  }
  if (index >= 0) return members_[index];
  // A watcher is the last resort, since it would need a successor.
  const SpinGuard guard(lock_);
  Sleeper* watcher = watchers_;
  if (watcher != nullptr) StopWatching(watcher);
  return watcher;
}

// Returns what the worker's word was.
uint32_t ParkingLot::MakeSearcher(Sleeper* sleeper) {
  const uint32_t word = sleeper->word_.load(memory_order_relaxed);
  BTHREAD_CHECK(word == Sleeper::kAsleep || word == Sleeper::kInPoller);
  counts_.fetch_add(kOneSearching - kOneAsleep, memory_order_relaxed);
  // Release: pairs with Rise(), so the woken worker sees the work that it was woken for.
  sleeper->word_.store(Sleeper::kAwake, memory_order_release);
  return word;
}

void ParkingLot::Wake(Sleeper* sleeper) {
  if (MakeSearcher(sleeper) == Sleeper::kInPoller) {
    InterruptPoller(tag_);
  } else {
    FutexWake(&sleeper->word_);
  }
}

bool ParkingLot::WakeOne(Waker waker) {
  Sleeper* sleeper = ClaimAny(waker);
  if (sleeper != nullptr) Wake(sleeper);
  return sleeper != nullptr;
}

void ParkingLot::Deliver(Sleeper* sleeper) {
  FullFence();  // Pairs with PrepareToSleep().
  if (!sleeper->awake() && Claim(sleeper)) Wake(sleeper);
}

// ---- Watchers ----

// False if there is no need, because another's alarm rings as early.
bool ParkingLot::StartWatching(Sleeper* sleeper, const Plan& plan) {
  const SpinGuard guard(lock_);
  if (plan.alarm < EarliestAlarm()) {
    sleeper->alarm_ = plan.alarm;
    RingPushFront(&watchers_, sleeper);
  } else if (plan.in_poller) {
    RingPushBack(&watchers_, sleeper);
  }
  sleeper->watching_ = sleeper->alarm_ != kNever || plan.in_poller;
  const bool cpus_busy = plan.cpus_busy && plan.seen.word_ == counts().word_;
  alarm_.set(cpus_busy ? kAlwaysInTime : EarliestAlarm());
  return sleeper->watching_;
}

// Under the lock.
void ParkingLot::StopWatching(Sleeper* watcher) {
  RingRemove(&watchers_, watcher);
  watcher->watching_ = false;
  alarm_.set(EarliestAlarm());
}

// ---- Searching and sleeping ----

void ParkingLot::BeginSearch() { counts_.fetch_add(kOneSearching, memory_order_relaxed); }

// Returns the counts just afterwards.
ParkingLot::Counts ParkingLot::StopSearching(int32_t change) {
  // Release: if we are not the last, the last one's fence shows it what we have queued or left.
  const Counts before(counts_.fetch_add(change, memory_order_release));
  FullFenceAfterRmw();
  BTHREAD_CHECK(before.searching() > 0);
  return Counts(before.word_ + change);
}

bool ParkingLot::PrepareToSleep(Sleeper* sleeper, const Plan& plan) {
  BTHREAD_CHECK(sleeper->awake() && (!plan.cpus_busy || plan.alarm != kNever));
  sleeper->cpu_.set(CurrentCpu());
  sleeper->alarm_ = kNever;
  sleeper->word_.store(plan.in_poller ? Sleeper::kInPoller : Sleeper::kAsleep,
                       memory_order_relaxed);
  const bool may_watch = plan.in_poller || plan.alarm != kNever;
  if (!may_watch || !StartWatching(sleeper, plan)) sleepers_.Add(sleeper->index());
  const bool last = StopSearching(kOneAsleep - kOneSearching).searching() == 0;
  if (!plan.cpus_busy) NoteFreeCpu();
  return last;
}

void ParkingLot::NoteFreeCpu() {
  if (alarm() != kAlwaysInTime) return;
  std::unique_lock<SpinLock> lock(lock_);
  alarm_.set(EarliestAlarm());
  lock.unlock();
  FullFence();  // Whoever still went by the old value has its work seen by our next look.
}

void ParkingLot::Block(Sleeper* sleeper) {
  while (!sleeper->awake() && FutexWait(&sleeper->word_, Sleeper::kAsleep, sleeper->alarm_)) {
  }
}

void ParkingLot::Rise(Sleeper* sleeper) {
  if (!sleeper->awake() && Claim(sleeper)) MakeSearcher(sleeper);
  // Someone else may have claimed it, and be a few steps from the end.
  Backoff backoff;
  while (sleeper->word_.load(memory_order_acquire) != Sleeper::kAwake) backoff.Pause();
}

// ---- Coming and going ----

void ParkingLot::Add(Sleeper* sleeper) {
  members_[sleeper->index()] = sleeper;
  sleepers_.Extend(sleeper->index());
}

void ParkingLot::Enlist(Sleeper* sleeper) {
  BTHREAD_CHECK(sleeper->retired());
  enlisted_.fetch_add(1, memory_order_relaxed);
  sleeper->word_.store(Sleeper::kAwake, memory_order_relaxed);
}

void ParkingLot::Retire(Sleeper* sleeper) {
  BTHREAD_CHECK(sleeper->awake());
  enlisted_.fetch_sub(1, memory_order_relaxed);
  sleeper->word_.store(Sleeper::kRetired, memory_order_relaxed);
  NoteFreeCpu();
}

}  // namespace bthread::internal
