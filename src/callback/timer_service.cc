// Adding and removing a timer take one shard's lock, and write nothing else unless the timer is
// earlier than the horizon. The timer thread sleeps until the horizon, and only then moves what is
// due out of the wheels and computes a new one. Removal never raises it. So when timers are added
// and cancelled in a stream, the first sets the horizon and the rest, being later, wake nobody.
//
// No timer is overlooked. Collect() clears the horizon and then locks each shard in turn; Add()
// inserts and looks at the horizon under one of those locks. If Add() had the lock first, Collect()
// sees its timer. If second, Add() sees the cleared horizon or a later value, and lowers it.
//
// No wake-up is lost. Each side writes and then reads, all sequentially consistent:
//
//   Sleep():  asleep_ = 1;                                reads horizon_, next_trim_ and stopped_
//   others:   write horizon_, next_trim_ or stopped_;     read asleep_

#include "callback/timer_service.h"

#include <bthread/unstable.h>
#include <sys/prctl.h>

#include <algorithm>
#include <functional>
#include <new>

#include "base/errno_guard.h"
#include "base/lifecycle.h"
#include "base/log.h"
#include "base/platform.h"
#include "callback/timer_clock.h"

namespace bthread::internal {
namespace {

using Phase = CallbackTimer::Phase;

constexpr Nanos kTrimPeriod = kSecond * 3 / 4;
constexpr uint64_t kLastVersion = UINT64_MAX >> kSlotIndexBits;

// One for all TimerThreads, so that no two of them ever issue the same id.
SlotPool<CallbackTimer> g_timers;

BTHREAD_AT_LOAD void Subscribe() {
  AtForkInChild([] { g_timers.ResetAfterFork(); });
}

// Threads are numbered from 1 as they first ask.
BTHREAD_NOINLINE uint32_t ThreadNumber() {
  BTHREAD_READS_THREAD_STATE();
  static Atomic<uint32_t> last{0};
  static BTHREAD_THREAD_LOCAL uint32_t number = 0;
  if (BTHREAD_UNLIKELY(number == 0)) number = last.fetch_add(1, memory_order_relaxed) + 1;
  return number;
}

BTHREAD_COLD int NoMemory() {
  static RateLimit limit;
  if (limit.Allow()) {
    LogError(
        "cannot add a timer: address space or memory has run out (RLIMIT_AS), "
        "or all %u ids are in use",
        kMaxSlots);
  }
  return ENOMEM;
}

}  // namespace

// ---- For any thread ----

int TimerService::Create(size_t shard_count, TimerService** service) {
  const ErrnoGuard keep_errno;
  if (WorldStopped()) return ESTOP;
  TimerService* fresh = nullptr;
  try {
    fresh = new TimerService(shard_count);
  } catch (const std::bad_alloc&) {
    return NoMemory();
  }
  if (const int error = fresh->Start("bthread_timer", "timer callbacks")) {
    fresh->Unref();
    return error;
  }
  *service = fresh;
  return 0;
}

int TimerService::Add(uint64_t* id, const timespec& abstime, void (*fn)(void*), void* arg) {
  if (fn == nullptr || !IsValidTime(&abstime)) return EINVAL;
  const Nanos deadline = WallToTimer(abstime);
  TimerShard* shard = &shards_[ThreadNumber() % static_cast<uint32_t>(shards_.size())];

  std::unique_lock<SpinLock> lock(shard->lock);
  if (stopped()) return ESTOP;  // DropAll() has been here, or is yet to come.
  CallbackTimer* timer = g_timers.Allocate(&shard->slots);
  if (BTHREAD_UNLIKELY(timer == nullptr)) {
    lock.unlock();
    return NoMemory();
  }
  timer->id += kMaxSlots;  // The slot's next version.
  *id = timer->id;
  timer->deadline = deadline;
  timer->phase = Phase::kWaiting;
  timer->fn = fn;
  timer->arg = arg;
  timer->shard.store(shard, memory_order_release);  // For Remove(), as in Free().
  shard->wheel.Insert(timer);
  shard->pending.add(1);
  const bool wake = LowerHorizon(deadline) && ClaimWakeUp();
  lock.unlock();
  if (BTHREAD_UNLIKELY(wake)) FutexWake(&asleep_);
  return 0;
}

TimerService::Removal TimerService::Remove(uint64_t id) {
  CallbackTimer* timer = g_timers.Find(id % kMaxSlots);
  if (timer == nullptr) return Removal::kGone;
  // Acquire, here and below: pairs with Free(), or with the Add() that has reused the slot.
  TimerShard* shard = timer->shard.load(memory_order_acquire);
  if (!Owns(shard)) return Removal::kGone;

  const SpinGuard guard(shard->lock);
  if (timer->shard.load(memory_order_acquire) != shard || timer->id != id ||
      timer->phase == Phase::kDropped) {
    return Removal::kGone;
  }
  if (timer->phase == Phase::kRunning) return Removal::kRunning;
  shard->pending.set(shard->pending.get() - 1);
  if (timer->phase == Phase::kDue) {
    timer->phase = Phase::kDropped;
  } else {
    shard->wheel.Remove(timer);
    Free(shard, timer);
  }
  return Removal::kRemoved;
}

// False for null, and for the shard of another TimerThread or of the process before a fork.
bool TimerService::Owns(const TimerShard* shard) const {
  const std::less<> below;
  return !below(shard, &shards_.front()) && !below(&shards_.back(), shard);
}

// Under the shard's lock.
void TimerService::Free(TimerShard* shard, CallbackTimer* timer) {
  // Release: a Remove() that finds the timer gone, even without the lock, sees all that it did.
  timer->shard.store(nullptr, memory_order_release);
  if (BTHREAD_UNLIKELY(timer->LastVersion() == kLastVersion)) return;
  const bool overflows = shard->slots.size == shard->slots.indexes.size();
  g_timers.Free(&shard->slots, timer->id % kMaxSlots);
  if (BTHREAD_UNLIKELY(overflows) && next_trim_.load(memory_order_relaxed) == kNever) {
    next_trim_.exchange(TimerNow() + kTrimPeriod, memory_order_seq_cst);
    if (ClaimWakeUp()) FutexWake(&asleep_);
  }
}

// Returns whether it was any higher.
bool TimerService::LowerHorizon(Nanos deadline) {
  Nanos horizon = horizon_.load(memory_order_relaxed);
  while (BTHREAD_UNLIKELY(deadline < horizon)) {
    if (horizon_.compare_exchange_weak(horizon, deadline, memory_order_seq_cst)) return true;
  }
  return false;
}

// Returns whether the caller is the one to call FutexWake().
bool TimerService::ClaimWakeUp() {
  return asleep_.load(memory_order_seq_cst) != 0 && asleep_.exchange(0, memory_order_seq_cst) != 0;
}

void TimerService::RequestStop() {
  stopped_.exchange(true, memory_order_seq_cst);
  if (ClaimWakeUp()) FutexWake(&asleep_);
}

size_t TimerService::CountPending() const {
  size_t count = 0;
  for (const TimerShard& shard : shards_) count += shard.pending.get();
  return count;
}

// ---- On the timer thread ----

void TimerService::Run() {
  prctl(PR_SET_TIMERSLACK, 1);
  run_worker_startfn();
  while (!stopped()) {
    const Nanos now = TimerNow();
    if (now >= next_trim_.load(memory_order_relaxed)) {
      next_trim_.store(kNever, memory_order_relaxed);  // First, so that no request is lost.
      if (Trim()) next_trim_.store(now + kTrimPeriod, memory_order_relaxed);
    }
    // Between callbacks too: a timer may have been added that is earlier than those already due.
    const Nanos horizon = horizon_.load(memory_order_relaxed);
    if (due_.empty() ? horizon <= now : horizon < due_.earliest()) {
      Collect(now);
    } else if (due_.empty()) {
      Sleep();
    } else {
      Fire(due_.Pop());
      if (inherited()) return;
    }
  }
  DropAll();
}

void TimerService::Collect(Nanos now) {
  horizon_.store(kNever, memory_order_relaxed);
  for (TimerShard& shard : shards_) {
    const SpinGuard guard(shard.lock);
    while (TimerNode* node = shard.wheel.PopDue(now)) {
      auto* timer = static_cast<CallbackTimer*>(node);
      timer->phase = Phase::kDue;
      due_.Push(timer);
    }
    LowerHorizon(shard.wheel.Earliest());
  }
}

// Runs the callback, unless the timer has been removed or the service stopped, and frees it.
void TimerService::Fire(CallbackTimer* timer) {
  TimerShard* shard = timer->shard.load(memory_order_relaxed);
  std::unique_lock<SpinLock> lock(shard->lock);
  if (timer->phase == Phase::kDue) {
    shard->pending.set(shard->pending.get() - 1);
    if (!stopped()) {
      timer->phase = Phase::kRunning;
      lock.unlock();
      timer->fn(timer->arg);
      if (inherited()) return;
      lock.lock();
    }
  }
  Free(shard, timer);
}

void TimerService::Sleep() {
  asleep_.exchange(1, memory_order_seq_cst);
  const Nanos until =
      std::min(horizon_.load(memory_order_seq_cst), next_trim_.load(memory_order_seq_cst));
  // A deadline from before the monotonic clock began is no time to give the kernel.
  if (!stopped() && until > kTimerEpoch) FutexWait(&asleep_, 1, TimerToMonotonic(until));
  asleep_.store(0, memory_order_relaxed);
}

// The timer thread does this itself, since the scheduler and its monitor may never start. Returns
// whether a later call may give more back.
bool TimerService::Trim() {
  for (TimerShard& shard : shards_) {
    const SpinGuard guard(shard.lock);
    g_timers.Flush(&shard.slots);
  }
  return g_timers.Trim();
}

void TimerService::DropAll() {
  while (!due_.empty()) Fire(due_.Pop());
  for (TimerShard& shard : shards_) {
    const SpinGuard guard(shard.lock);
    while (TimerNode* node = shard.wheel.PopAny()) Free(&shard, static_cast<CallbackTimer*>(node));
    shard.pending.set(0);
  }
  // The first call only marks what is unused, and there will be no later round.
  if (Trim()) g_timers.Trim();
}

}  // namespace bthread::internal
