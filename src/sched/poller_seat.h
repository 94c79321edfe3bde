#pragma once

#include "base/atomic.h"
#include "sched/hooks.h"

namespace bthread::internal {

// The right to sleep in the descriptor poller, which one idle worker of the process holds while any
// descriptor is watched. When none is idle, busy workers poll at their ticks, and the monitor does
// if they are stuck. To the ParkingLot, an empty seat is work like any other.
class PollerSeat {
 public:
  static bool WantsSitter() { return !taken_.load(memory_order_relaxed) && WatchingDescriptors(); }

  // Acquire and release: each sitter's use of the poller's buffer comes after the last one's.
  static bool TryTake() { return WantsSitter() && !taken_.exchange(true, memory_order_acquire); }
  static void Leave() { taken_.store(false, memory_order_release); }

  // Call after a descriptor becomes watched, from any thread, once the runtime has started.
  static void RequestSitter();

 private:
  static inline Atomic<bool> taken_{false};
};

}  // namespace bthread::internal
