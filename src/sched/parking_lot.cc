#include "sched/parking_lot.h"

#include "base/intrusive_list.h"
#include "base/platform.h"

namespace bthread::internal {

// Under the lock: makes a sleeper a searcher, if it is in the ring. Returns what its word was.
uint32_t ParkingLot::TakeFromRing(Sleeper* sleeper) {
  const uint32_t word = sleeper->word_.load(memory_order_relaxed);
  if (!InRing(word)) return Sleeper::kAwake;
  RingRemove(&sleepers_, sleeper);
  next_to_wake_.store(sleepers_, memory_order_release);
  counts_.fetch_add(kOneSearching - kOneAsleep, memory_order_relaxed);
  // Release: pairs with Rise(), so the woken worker sees the work that it was woken for.
  sleeper->word_.store(Sleeper::kAwake, memory_order_release);
  return word;
}

void ParkingLot::Rouse(Sleeper* sleeper, uint32_t word) const {
  if (word == Sleeper::kInPoller) {
    interrupt_poller_();
  } else if (word != Sleeper::kAwake) {
    FutexWake(&sleeper->word_);
  }
}

// The latest sleeper has the warmest caches. But the kernel tends to wake a thread that has only
// just gone to sleep on the CPU that it left, even if another is idle, and if that is the waker's
// the two would take turns instead of running side by side. If all left that CPU, an earlier
// sleeper has the better chance of being moved.
Sleeper* ParkingLot::ChooseSleeper(int wakers_cpu) const {
  constexpr int kMostPassedOver = 3;
  Sleeper* sleeper = sleepers_;
  for (int i = 0; i < kMostPassedOver && sleeper->cpu_ == wakers_cpu; ++i) {
    Sleeper* next = RingNext(sleepers_, sleeper);
    if (next == nullptr || next->word_.load(memory_order_relaxed) == Sleeper::kInPoller) break;
    sleeper = next;
  }
  return sleeper;
}

void ParkingLot::WakeOne() {
  const int cpu = CurrentCpu();
  Sleeper* sleeper = nullptr;
  uint32_t word = Sleeper::kAwake;
  {
    const SpinGuard guard(lock_);
    if (!WantsWake()) return;
    sleeper = ChooseSleeper(cpu);
    word = TakeFromRing(sleeper);
  }
  Rouse(sleeper, word);
}

ParkingLot::Delivery ParkingLot::Deliver(Sleeper* sleeper) {
  FullFence();
  uint32_t word = sleeper->word_.load(memory_order_relaxed);
  if (word == Sleeper::kAwake) return Delivery::kWasAwake;
  if (word == Sleeper::kRetired) return Delivery::kRetired;
  // If the word has moved on, the worker has been awake since our fence, and will see the work.
  if (word == Sleeper::kNapping) {
    // Release: pairs with EndNap().
    if (!sleeper->word_.compare_exchange_strong(word, Sleeper::kAwake, memory_order_acq_rel)) {
      return Delivery::kWasAwake;
    }
  } else {
    const SpinGuard guard(lock_);
    word = TakeFromRing(sleeper);
  }
  Rouse(sleeper, word);
  return word == Sleeper::kAwake ? Delivery::kWasAwake : Delivery::kWoken;
}

bool ParkingLot::EndSearch() {
  // Release: if we are not the last, the last one's fence shows it what we have queued or left.
  const uint32_t before = counts_.fetch_sub(kOneSearching, memory_order_release);
  FullFenceAfterRmw();
  return before % kOneAsleep == 1;
}

bool ParkingLot::PrepareToSleep(Sleeper* sleeper, bool in_poller) {
  const int cpu = CurrentCpu();
  const SpinGuard guard(lock_);
  sleeper->cpu_ = cpu;
  in_poller ? RingPushBack(&sleepers_, sleeper) : RingPushFront(&sleepers_, sleeper);
  next_to_wake_.store(sleepers_, memory_order_release);
  sleeper->word_.store(in_poller ? Sleeper::kInPoller : Sleeper::kAsleep, memory_order_relaxed);
  const uint32_t before = counts_.fetch_add(kOneAsleep - kOneSearching, memory_order_relaxed);
  FullFenceAfterRmw();
  return before % kOneAsleep == 1;
}

void ParkingLot::Block(Sleeper* sleeper, Nanos deadline) {
  for (;;) {
    const uint32_t word = sleeper->word_.load(memory_order_relaxed);
    if (word == Sleeper::kAwake || !FutexWait(&sleeper->word_, word, deadline)) return;
  }
}

void ParkingLot::Rise(Sleeper* sleeper) {
  if (sleeper->word_.load(memory_order_acquire) == Sleeper::kAwake) return;
  const SpinGuard guard(lock_);
  TakeFromRing(sleeper);
}

bool ParkingLot::PrepareToNap(Sleeper* sleeper) {
  if (nap_taken_.exchange(true, memory_order_relaxed)) return false;
  sleeper->word_.store(Sleeper::kNapping, memory_order_relaxed);
  FullFence();
  return true;
}

void ParkingLot::EndNap(Sleeper* sleeper) {
  sleeper->word_.exchange(Sleeper::kAwake, memory_order_acquire);
  nap_taken_.store(false, memory_order_relaxed);
}

void ParkingLot::Retire(Sleeper* sleeper) {
  sleeper->word_.store(Sleeper::kRetired, memory_order_relaxed);
  FullFence();
}

}  // namespace bthread::internal
