#pragma once

#include <mutex>

#include "base/atomic.h"
#include "base/clock.h"
#include "base/compiler.h"

namespace bthread::internal {

inline void SpinUntil(Nanos deadline) {
  while (Now() < deadline) CpuRelax();
}

// Waits for another thread to finish a few instructions. That thread may have been preempted, so
// Pause() spins at first, then yields the CPU, then sleeps.
class Backoff {
 public:
  void Pause();

  // How many threads sleep in Pause() at this moment.
  static int Sleepers();

 private:
  int rounds_ = 0;
};

// A lock for short sections that never park. It costs one read-modify-write where a futex lock
// costs two, because a waiter polls instead of being woken. All-zero bytes are an unlocked one.
class SpinLock {
 public:
  void lock() {
    if (BTHREAD_UNLIKELY(!try_lock())) LockContended();
  }
  bool try_lock() { return !locked_.exchange(true, memory_order_acquire); }
  void unlock() { locked_.store(false, memory_order_release); }

  // By anyone.
  bool IsLocked() const { return locked_.load(memory_order_relaxed); }

 private:
  BTHREAD_NOINLINE void LockContended() {
    Backoff backoff;
    do {
      backoff.Pause();
    } while (locked_.load(memory_order_relaxed) || !try_lock());
  }

  Atomic<bool> locked_{false};
};

using SpinGuard = std::lock_guard<SpinLock>;

}  // namespace bthread::internal
