#include "sched/dispatcher.h"

#include <algorithm>
#include <utility>

#include "base/monitor_pace.h"

namespace bthread::internal {

TaskMeta* Dispatcher::NextTask() {
  if (self_->MustRetire()) return nullptr;
  TaskMeta* task = self_->TickIsDue() ? Tick() : nullptr;
  if (task == nullptr) task = queues_.TakeLocal();
  if (task == nullptr) task = searcher_.FindWork();
  if (task != nullptr) self_->AnnounceAll();
  return task;
}

TaskMeta* Dispatcher::Tick() {
  const Nanos now = Now();
  const bool held_up = now - self_->heartbeat() > kHoldUp;
  MeasureTurns(now);
  if (held_up && searcher_.StepAsideIfSurplus(now)) return nullptr;

  // Each unstarted task may be the root of a tree that holds stacks, so those are rationed, and
  // more strictly when the worker is deep in such trees already.
  const bool slow_tick = now >= next_slow_tick_;
  if (slow_tick) {
    next_slow_tick_ = now + kSlowTickPeriod;
    MonitorPace::Revive();
  }
  const int64_t starts = queues_.fresh_size() < kManyFresh ? kStartsPerTick : (slow_tick ? 1 : 0);

  Scheduler* scheduler = self_->scheduler();
  ServeOverdue(self_, self_, now, kBusySweepPeriod);
  queues_.Admit(scheduler->TakeInjected(searcher_.thief().Random(), starts, now));
  // If there may be more, the next worker to tick sweeps again.
  if (searcher_.thief().Sweep(now, kBusySweepPeriod)) scheduler->last_sweep().set(0);

  TaskMeta* task = Pick(now);
  // Only now, or a task that has just yielded would come back ahead of those that it yielded to.
  queues_.Admit(queues_.overflow().Take(kStealBatch, starts));
  return task;
}

// The kinds of task that no pick between ticks would reach get their turns here.
TaskMeta* Dispatcher::Pick(Nanos now) {
  pinned_turn_ = !pinned_turn_;  // A pinned task that yields in a loop must not get every pick.
  if (queues_.pinned().size() != 0) {
    if (pinned_turn_) return queues_.pinned().Pop();
    self_->RequestTick();
  }
  TaskMeta* aged = aging_.Take(now);
  if (aging_.is_sweeping()) self_->RequestTick();
  if (aged != nullptr) return aged;

  // Only here, where the local queues come next. Otherwise the two above could take every slice of
  // one kind.
  if (now >= slice_ends_at_) {
    slice_ends_at_ = now + kHandoffSlice;
    // The other tasks' turns may be far longer than the lock's, so the count starts afresh.
    if (queues_.EndSlice()) self_->ScheduleTick(picks_per_tick_ = 0);
  }
  return queues_.TakeLocal();
}

void Dispatcher::MeasureTurns(Nanos now) {
  const Nanos busy = now - std::exchange(last_tick_, now) - searcher_.TakeIdleTime();
  const uint64_t switches = self_->switches();
  // Going through the loop is a switch too, but no turn.
  const auto turns = static_cast<Nanos>(switches - std::exchange(switches_at_last_tick_, switches));
  const Nanos turn = std::max<Nanos>(busy / std::max<Nanos>(turns - 1, 1), 1);
  // When turns grow longer the tick comes late, and what it finds may have been there all along.
  const Nanos due = now - std::max<Nanos>(busy - kTickPeriod, 0);
  self_->ReportProgress(now, turn, aging_.WatchOldest(due));
  // It at most doubles, since a few short turns are poor evidence.
  const Nanos most = std::min(2 * picks_per_tick_ + 1, kMostPicksPerTick);
  picks_per_tick_ = static_cast<int>(std::min(kTickPeriod / turn, most));
  self_->ScheduleTick(picks_per_tick_);
}

}  // namespace bthread::internal
