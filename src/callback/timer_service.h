// What is behind a TimerThread: timers in shards, and the thread that runs them.
#pragma once

#include <cstddef>
#include <cstdint>
#include <ctime>
#include <vector>

#include "base/atomic.h"
#include "base/clock.h"
#include "base/slot_pool.h"
#include "base/spin_lock.h"
#include "callback/callback_timer.h"
#include "callback/due_timers.h"
#include "sync/service_thread.h"
#include "timer/timer_wheel.h"

namespace bthread::internal {

// The timers added by some of the threads. Its lock guards all of it.
struct alignas(kCacheLine) TimerShard {
  SpinLock lock;
  Relaxed<size_t> pending;  // Waiting or due.
  SlotCache slots;
  TimerWheel wheel;
};

class TimerService final : public ServiceThread {
 public:
  enum class Removal { kGone = -1, kRemoved = 0, kRunning = 1 };

  // Returns 0 and sets *service; or ENOMEM, EAGAIN or ESTOP.
  static int Create(size_t shard_count, TimerService** service);

  // *id is stored before fn can run. Returns 0, EINVAL, ENOMEM or ESTOP.
  int Add(uint64_t* id, const timespec& abstime, void (*fn)(void*), void* arg);
  Removal Remove(uint64_t id);

  void RequestStop() override;
  bool stopped() const { return stopped_.load(memory_order_seq_cst); }

  size_t shard_count() const { return shards_.size(); }
  size_t CountPending() const;

 private:
  explicit TimerService(size_t shard_count) : shards_(shard_count) {}

  bool Owns(const TimerShard* shard) const;
  void Free(TimerShard* shard, CallbackTimer* timer);
  bool LowerHorizon(Nanos deadline);
  bool ClaimWakeUp();

  // On the timer thread.
  void Run() override;
  void Collect(Nanos now);
  void Fire(CallbackTimer* timer);
  void Sleep();
  bool Trim();
  void DropAll();

  // Read by every Add(), and seldom written.
  alignas(kCacheLine) std::vector<TimerShard> shards_;
  // No timer in a wheel is due before this. It may be too early (a wasted look); outside Collect()
  // it must never be too late.
  Atomic<Nanos> horizon_{kNever};
  Atomic<Nanos> next_trim_{kNever};
  Atomic<uint32_t> asleep_{0};  // The thread's futex.
  Atomic<bool> stopped_{false};

  alignas(kCacheLine) DueTimers due_;  // The timer thread's alone.
};

}  // namespace bthread::internal
