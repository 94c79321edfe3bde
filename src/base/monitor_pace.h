// How often the monitor thread (pool/monitor.h) looks at the runtime. Any layer may raise the pace,
// and only the monitor lowers it.
//
// No request is missed. The requester changes some state, fences, and reads the pace; the monitor
// lowers the pace, fences, and looks at that state once more.
#pragma once

#include <cstdint>

#include "base/atomic.h"
#include "base/compiler.h"
#include "base/platform.h"

namespace bthread::internal {

class MonitorPace {
 public:
  enum Level : uint32_t {
    kAbsent,   // There is no monitor thread.
    kDormant,  // It wakes for housekeeping at most.
    kSlow,     // Tasks have been queued without a wake-up, and may never be flushed.
    kFast,     // Some pool has no idle worker.
    kStopping,
  };

  // For a caller that has fenced.
  static void Raise(Level level) {
    if (BTHREAD_UNLIKELY(Current() < level)) RaiseSlowly(level);
  }

  // Tries to start the monitor, if there was no thread for it at first.
  static void Revive() {
    if (BTHREAD_UNLIKELY(Current() == kAbsent)) RaiseSlowly(kFast);
  }

  // Asks for a round of housekeeping soon, even if no bthread runs. Any thread may call it, before
  // or after the runtime has started.
  static void RequestHousekeeping();

  // ---- For the monitor ----

  static Level Current() { return static_cast<Level>(level_.load(memory_order_relaxed)); }
  // Does nothing if the pace is no longer `from`. A full fence follows.
  static void Change(Level from, Level to);
  static void SleepWhile(Level level, Nanos deadline) { FutexWait(&level_, level, deadline); }

  static bool housekeeping_wanted() { return housekeeping_wanted_.get(); }
  static void BeginHousekeeping();

  // If threads were short when the runtime started, this is called whenever the monitor is missed.
  static void SetStarter(void (*start)()) { starter_.set(start); }

  static void ResetAfterFork();

 private:
  static void RaiseSlowly(Level level);

  alignas(kCacheLine) static inline Atomic<uint32_t> level_{kAbsent};
  static inline Relaxed<bool> housekeeping_wanted_;
  static inline Relaxed<void (*)()> starter_;
};

}  // namespace bthread::internal
