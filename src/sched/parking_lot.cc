#include "sched/parking_lot.h"

#include "base/check.h"
#include "base/intrusive_list.h"
#include "base/platform.h"
#include "sched/descriptor_hooks.h"
#include "sched/tunables.h"

namespace bthread::internal {

// ---- Waking ----

// Under the lock. Returns what the worker's word was, or kAwake if it was not asleep.
uint32_t ParkingLot::MakeSearcher(Sleeper* sleeper) {
  if (sleeper->ring_ == nullptr) return Sleeper::kAwake;
  const uint32_t word = sleeper->word_.load(memory_order_relaxed);
  BTHREAD_CHECK(word == Sleeper::kAsleep || word == Sleeper::kInPoller);
  RingRemove(sleeper->ring_, sleeper);
  sleeper->ring_ = nullptr;
  PublishAlarm(EarliestAlarm());
  const Counts before(counts_.fetch_add(kOneSearching - kOneAsleep, memory_order_relaxed));
  BTHREAD_CHECK(before.asleep() > 0);
  // Release: pairs with Rise(), so the woken worker sees the work that it was woken for.
  sleeper->word_.store(Sleeper::kAwake, memory_order_release);
  return word;
}

void ParkingLot::Rouse(Sleeper* sleeper, uint32_t word) const {
  if (word == Sleeper::kInPoller) InterruptPoller(tag_);
  if (word == Sleeper::kAsleep) FutexWake(&sleeper->word_);
}

Sleeper* ParkingLot::ChooseSleeper(int wakers_cpu) const {
  // A watcher is the last resort, since it would need a successor.
  if (sleepers_ == nullptr) return watchers_;
  // The kernel tends to wake a thread that has only just gone to sleep on the CPU that it left,
  // even if another is idle. If that is the waker's CPU, the two would take turns instead of
  // running side by side.
  Sleeper* sleeper = sleepers_;
  for (int i = 0; i < kSleepersPassedOver && sleeper->cpu_ == wakers_cpu; ++i) {
    if (RingNext(sleepers_, sleeper) != nullptr) sleeper = sleeper->next;
  }
  return sleeper;
}

template <typename Predicate>
bool ParkingLot::WakeOneIf(Predicate wanted) {
  const int cpu = CurrentCpu();
  // The caller has a task to run, and whoever holds the lock may be making this wake-up needless.
  std::unique_lock<SpinLock> lock(lock_, std::defer_lock);
  for (Backoff backoff; lock_.IsLocked() || !lock.try_lock(); backoff.Pause()) {
    if (!wanted()) return false;
  }
  if (!wanted()) return false;
  Sleeper* sleeper = ChooseSleeper(cpu);
  const uint32_t word = MakeSearcher(sleeper);
  lock.unlock();
  Rouse(sleeper, word);
  return true;
}

void ParkingLot::WakeOne(Nanos by) {
  WakeOneIf([this, by] { return NeedsWakeUp(by); });
}

bool ParkingLot::WakeHelper(int most_awake) {
  int tries = 0;
  const auto wanted = [&] {
    const Counts now = counts();
    return now.asleep() != 0 && enlisted() - now.asleep() < most_awake && ++tries <= kHelperTries;
  };
  return wanted() && WakeOneIf(wanted);
}

void ParkingLot::Deliver(Sleeper* sleeper) {
  FullFence();  // Pairs with PrepareToSleep().
  if (sleeper->awake()) return;
  std::unique_lock<SpinLock> lock(lock_);
  const uint32_t word = MakeSearcher(sleeper);
  lock.unlock();
  Rouse(sleeper, word);
}

// ---- Searching and sleeping ----

ParkingLot::Counts ParkingLot::BeginSearch() {
  return Counts(counts_.fetch_add(kOneSearching, memory_order_relaxed) + kOneSearching);
}

ParkingLot::Counts ParkingLot::EndSearch() {
  // Release: if we are not the last, the last one's fence shows it what we have queued or left.
  const Counts before(counts_.fetch_sub(kOneSearching, memory_order_release));
  FullFenceAfterRmw();
  BTHREAD_CHECK(before.searching() > 0);
  return Counts(before.word_ - kOneSearching);
}

bool ParkingLot::PrepareToSleep(Sleeper* sleeper, const Plan& plan) {
  const int cpu = CurrentCpu();
  const SpinGuard guard(lock_);
  BTHREAD_CHECK(sleeper->awake() && sleeper->ring_ == nullptr);
  BTHREAD_CHECK(!plan.cpus_busy || plan.alarm != kNever);
  sleeper->cpu_ = cpu;
  sleeper->alarm_ = plan.alarm < EarliestAlarm() ? plan.alarm : kNever;
  const bool has_alarm = sleeper->alarm_ != kNever;
  sleeper->ring_ = has_alarm || plan.in_poller ? &watchers_ : &sleepers_;
  plan.in_poller && !has_alarm ? RingPushBack(sleeper->ring_, sleeper)
                               : RingPushFront(sleeper->ring_, sleeper);
  const bool cpus_busy = plan.cpus_busy && plan.seen.word_ == counts().word_;
  PublishAlarm(cpus_busy ? kAlwaysInTime : EarliestAlarm());
  sleeper->word_.store(plan.in_poller ? Sleeper::kInPoller : Sleeper::kAsleep,
                       memory_order_relaxed);
  // Release: as in EndSearch().
  const Counts before(counts_.fetch_add(kOneAsleep - kOneSearching, memory_order_release));
  FullFenceAfterRmw();
  BTHREAD_CHECK(before.searching() > 0);
  return before.searching() == 1;
}

void ParkingLot::Block(Sleeper* sleeper) {
  while (!sleeper->awake() && FutexWait(&sleeper->word_, Sleeper::kAsleep, sleeper->alarm_)) {
  }
}

void ParkingLot::Rise(Sleeper* sleeper) {
  if (sleeper->word_.load(memory_order_acquire) == Sleeper::kAwake) return;
  const SpinGuard guard(lock_);
  MakeSearcher(sleeper);
}

// ---- Coming and going ----

void ParkingLot::Enlist(Sleeper* sleeper) {
  BTHREAD_CHECK(sleeper->retired());
  enlisted_.fetch_add(1, memory_order_relaxed);
  sleeper->word_.store(Sleeper::kAwake, memory_order_relaxed);
}

void ParkingLot::Retire(Sleeper* sleeper) {
  const SpinGuard guard(lock_);
  BTHREAD_CHECK(sleeper->awake());
  enlisted_.fetch_sub(1, memory_order_relaxed);
  sleeper->word_.store(Sleeper::kRetired, memory_order_relaxed);
  PublishAlarm(EarliestAlarm());  // Its CPU is no longer busy.
}

}  // namespace bthread::internal
