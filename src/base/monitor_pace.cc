#include "base/monitor_pace.h"

#include "base/lifecycle.h"

namespace bthread::internal {
namespace {

BTHREAD_AT_LOAD void Subscribe() { AtForkInChild(MonitorPace::ResetAfterFork); }

}  // namespace

void MonitorPace::RaiseSlowly(Level level) {
  uint32_t seen = Current();
  while (seen != kAbsent && seen < level) {
    if (level_.compare_exchange_weak(seen, level, memory_order_relaxed)) return FutexWake(&level_);
  }
  // Only a pool with no idle worker cannot do without the monitor.
  void (*start)() = starter_.get();
  if (seen == kAbsent && level == kFast && start != nullptr) start();
}

void MonitorPace::RequestHousekeeping() {
  if (housekeeping_wanted_.get()) return;
  housekeeping_wanted_.set(true);
  FullFence();
  Raise(kSlow);
}

void MonitorPace::Change(Level from, Level to) {
  uint32_t expected = from;
  level_.compare_exchange_strong(expected, to, memory_order_relaxed);
  FullFence();
}

void MonitorPace::BeginHousekeeping() {
  housekeeping_wanted_.set(false);
  FullFence();  // Whoever asks from here on is heard, or has its memory seen by this round.
}

void MonitorPace::ResetAfterFork() {
  level_.store(kAbsent, memory_order_relaxed);
  starter_.set(nullptr);
}

}  // namespace bthread::internal
