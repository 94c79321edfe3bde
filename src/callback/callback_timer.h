// One pending callback of a TimerThread.
#pragma once

#include <cstdint>

#include "base/atomic.h"
#include "base/slot_pool.h"
#include "timer/timer_wheel.h"

namespace bthread::internal {

struct TimerShard;

struct alignas(kCacheLine) CallbackTimer : TimerNode {
  enum class Phase : uint8_t {
    kWaiting,  // In its shard's wheel.
    kDue,      // In the DueTimers.
    kDropped,  // Cancelled while due. The timer thread frees it when it comes to it.
    kRunning,
  };

  // For SlotPool.
  uint64_t LastVersion() const { return id >> kSlotIndexBits; }
  void InitSlot(uint32_t index, uint64_t last_version) {
    id = last_version << kSlotIndexBits | index;
  }

  Phase phase;
  uint32_t arrival;  // Belongs to DueTimers, which breaks ties with it.
  uint64_t id;       // The last that the slot was issued under: a version above its index.
  void (*fn)(void*);
  void* arg;
  // Null while the slot is free. It changes to and from a shard only under that shard's lock, which
  // meanwhile guards `phase` and `id`.
  Atomic<TimerShard*> shard;
};

}  // namespace bthread::internal
