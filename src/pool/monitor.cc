#include "pool/monitor.h"

#include <algorithm>

#include "base/lifecycle.h"
#include "base/platform.h"
#include "worker/stack_shortage.h"

namespace bthread::internal {

using Level = MonitorPace::Level;

void Monitor::Start() {
  const std::lock_guard<std::mutex> lock(mutex_);
  if (running_ || stopped_) return;
  const auto run = [](void* self) -> void* {
    pthread_setname_np(pthread_self(), "bthread_monitor");
    static_cast<Monitor*>(self)->Run();
    return nullptr;
  };
  MonitorPace::Change(Level::kAbsent, Level::kFast);
  running_ = StartThread(&thread_, run, this, ThreadSignals::kBlocked, "the monitor") == 0;
  if (!running_) MonitorPace::Change(Level::kFast, Level::kAbsent);
}

void Monitor::Stop() {
  const std::lock_guard<std::mutex> lock(mutex_);
  stopped_ = true;
  if (!running_) return;
  MonitorPace::Raise(Level::kStopping);
  JoinThread(thread_);
}

void Monitor::Run() {
  int quiet_looks = 0;
  Nanos next_housekeeping = kNever;
  for (Level pace = Level::kFast; (pace = MonitorPace::Current()) != Level::kStopping;) {
    // Raising the pace costs a worker a wake-up, so it is not lowered at the first quiet look.
    if (quiet_looks >= kMonitorQuietLooks && pace != Level::kDormant) {
      MonitorPace::Change(pace, static_cast<Level>(pace - 1));
      quiet_looks = 0;
      continue;
    }
    const Nanos now = Now();
    const Level needed = Look(now);
    quiet_looks = needed < pace && pace != Level::kDormant ? quiet_looks + 1 : 0;
    if (needed > pace) MonitorPace::Change(pace, needed);

    if (now >= next_housekeeping) {
      KeepHouse(now);
      next_housekeeping = kNever;
    }
    if (next_housekeeping == kNever && MonitorPace::housekeeping_wanted()) {
      next_housekeeping = Now() + kHousekeepingPeriod;
    }
    const Nanos period = pace == Level::kFast ? kMonitorFastPeriod : kMonitorSlowPeriod;
    MonitorPace::SleepWhile(pace, pace == Level::kDormant ? next_housekeeping : now + period);
  }
}

// Returns the pace that is needed.
Level Monitor::Look(Nanos now) {
  Level needed = Level::kDormant;
  for (PoolWatch& watch : watches_) needed = std::max(needed, watch.Look(now));
  if (StackShortage::InForce()) {
    for (PoolWatch& watch : watches_) watch.FlushSleepersCaches(kNever);
    StackShortage::Relieve();
    needed = std::max(needed, Level::kSlow);
  }
  return needed;
}

void Monitor::KeepHouse(Nanos now) {
  MonitorPace::BeginHousekeeping();
  bool more = false;
  for (PoolWatch& watch : watches_) more |= watch.KeepHouse(now);
  if (RunHousekeeping() || more) MonitorPace::RequestHousekeeping();
}

}  // namespace bthread::internal
