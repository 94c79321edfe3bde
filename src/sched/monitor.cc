#include "sched/monitor.h"

#include <algorithm>

#include "base/lifecycle.h"
#include "base/platform.h"
#include "sched/poller_seat.h"
#include "sched/pool_watch.h"
#include "sched/stack_shortage.h"
#include "sched/switch_observers.h"

namespace bthread::internal {
namespace {

constexpr Nanos kTick = 5 * kMillisecond;
constexpr Nanos kTickWhenLightlyLoaded = 15 * kMillisecond;
constexpr int kQuietTicksBeforeDozing = 2;
constexpr Nanos kHousekeepingPeriod = kSecond * 3 / 4;

// Our bit of g_observe_switches, above the count of tools.
void ObserveSwitches(bool on) {
  constexpr uint32_t kBit = 1U << 31;
  if (on) {
    g_observe_switches.fetch_or(kBit, memory_order_relaxed);
  } else {
    g_observe_switches.fetch_and(~kBit, memory_order_relaxed);
  }
}

}  // namespace

void Monitor::Start() {
  try {
    watches_.reserve(pools_->size());
    for (WorkerPool* pool : *pools_) watches_.push_back(new PoolWatch(pool));
  } catch (const std::bad_alloc&) {
    return;
  }
  const auto run = [](void* self) -> void* {
    pthread_setname_np(pthread_self(), "bthread_monitor");
    static_cast<Monitor*>(self)->Run();
    return nullptr;
  };
  running_ = StartThread(&thread_, run, this, ThreadSignals::kBlocked, "the monitor") == 0;
}

void Monitor::Stop() {
  if (!running_) return;
  state_.store(kStopping, memory_order_relaxed);
  FutexWake(&state_);
  JoinThread(thread_);
}

void Monitor::Rouse() {
  uint32_t dormant = kDormant;
  if (state_.compare_exchange_strong(dormant, kTicking, memory_order_relaxed)) FutexWake(&state_);
}

void Monitor::RequestHousekeeping() {
  if (housekeeping_wanted_.load(memory_order_relaxed)) return;
  housekeeping_wanted_.store(true, memory_order_relaxed);
  FullFence();
  NoteActivity();
}

void Monitor::Run() {
  int quiet_ticks = 0;
  Nanos next_housekeeping = kNever;
  while (state_.load(memory_order_relaxed) != kStopping) {
    const Nanos now = Now();
    const bool active = Tick(now);
    quiet_ticks = active ? 0 : std::min(quiet_ticks + 1, kQuietTicksBeforeDozing);
    if (now >= next_housekeeping) {
      housekeeping_wanted_.store(false, memory_order_relaxed);
      FullFence();  // Whoever asks from here on is heard, or has its memory seen by this round.
      if (KeepHouse(now)) RequestHousekeeping();
      next_housekeeping = kNever;
    }
    if (next_housekeeping == kNever &&
        (active || housekeeping_wanted_.load(memory_order_relaxed))) {
      next_housekeeping = Now() + kHousekeepingPeriod;
    }
    if (quiet_ticks < kQuietTicksBeforeDozing) {
      FutexWait(&state_, kTicking, Now() + (AnyWorkerAwake() ? kTick : kTickWhenLightlyLoaded));
    } else if (Doze(next_housekeeping)) {
      quiet_ticks = 0;
    }
  }
}

// Returns whether anything has happened since the last tick, or is waiting to.
bool Monitor::Tick(Nanos now) {
  bool active = false;
  for (PoolWatch* watch : watches_) active |= watch->Tick(now);
  if (PollerSeat::WantsSitter()) {
    PollWatchedDescriptors();
    PollerSeat::RequestSitter();
    active = true;
  }
  if (StackShortage::InForce()) {
    for (PoolWatch* watch : watches_) watch->FlushSleepersCaches(kNever);
    StackShortage::Relieve();
    active = true;
  }
  return active;
}

// Returns whether to tick again.
bool Monitor::Doze(Nanos deadline) {
  uint32_t state = kTicking;
  if (!state_.compare_exchange_strong(state, kDormant, memory_order_relaxed)) return true;
  FullFenceAfterRmw();  // Either a waking worker sees kDormant, or we see that it has woken.
  if (deadline == kNever && housekeeping_wanted_.load(memory_order_relaxed)) deadline = kExpired;

  // A worker that is awake but quiet, such as an idle event loop, is asked to rouse us at its next
  // switch. Switches do not fence, so one that is under way is caught by a second look a tick
  // later.
  if (AnyWorkerAwake()) {
    ObserveSwitches(true);
    deadline = UntilConcern(deadline);
    const Nanos second_look = Now() + kTick;
    SleepWhileDormant(std::min(deadline, second_look));
    if (deadline > second_look) SleepWhileDormant(UntilConcern(deadline));
    ObserveSwitches(false);
  } else {
    SleepWhileDormant(UntilConcern(deadline));
  }
  state = kDormant;
  return !state_.compare_exchange_strong(state, kTicking, memory_order_relaxed);
}

bool Monitor::AnyWorkerAwake() const {
  return std::any_of(pools_->begin(), pools_->end(),
                     [](WorkerPool* pool) { return pool->awake().Count() != 0; });
}

Nanos Monitor::UntilConcern(Nanos deadline) const {
  for (const PoolWatch* watch : watches_) deadline = std::min(deadline, watch->NextConcern());
  return deadline;
}

void Monitor::SleepWhileDormant(Nanos deadline) {
  while (state_.load(memory_order_relaxed) == kDormant && FutexWait(&state_, kDormant, deadline)) {
  }
}

void Monitor::ResetAfterFork() {
  state_.store(kTicking, memory_order_relaxed);
  ObserveSwitches(false);
}

// Returns whether there is more to do later.
bool Monitor::KeepHouse(Nanos now) {
  bool more = false;
  for (PoolWatch* watch : watches_) more |= watch->KeepHouse(now);
  return RunHousekeeping() || more;
}

}  // namespace bthread::internal
