#include "sched/pool_watch.h"

#include <algorithm>

#include "base/flags.h"
#include "base/log.h"
#include "sched/waiter.h"

namespace bthread {

BTHREAD_DEFINE_INT32(bthread_max_spare_workers, 256,
                     "Workers that may be added to a pool whose own are all stuck; 0 for none", 0,
                     BTHREAD_MAX_CONCURRENCY);

namespace internal {
namespace {

constexpr int kTicksUntilStuck = 4;  // Long enough that a preempted worker seldom looks it.
constexpr Nanos kIdleBeforeTrimming = kSecond / 2;

}  // namespace

// Returns whether the worker has switched, woken or gone to sleep.
bool PoolWatch::Update(TaskGroup* group, Nanos now) {
  Seen& seen = seen_[group->index()];
  const uint64_t switches = group->switches();
  const bool awake = group->awake();
  const bool changed = switches != seen.switches || awake != seen.awake;
  if (switches != seen.switches) seen = {switches, now, 0, awake, false};
  seen.still_ticks = changed ? 0 : std::min(seen.still_ticks + 1, kTicksUntilStuck);
  seen.awake = awake;
  if (awake) group->pace().Observe(switches, now);
  return changed;
}

bool PoolWatch::Tick(Nanos now) {
  for (; known_ < pool_->group_count(); ++known_) seen_[known_] = {0, 0, 0, false, true};
  bool active = false;
  TaskGroup* moving = nullptr;
  int least_still_ticks = kTicksUntilStuck;
  for (int index = 0; index < known_; ++index) {
    TaskGroup* group = pool_->group(index);
    active |= Update(group, now);
    if (!seen_[index].awake || pool_->IsDismissed(group)) continue;
    least_still_ticks = std::min(least_still_ticks, seen_[index].still_ticks);
    if (seen_[index].still_ticks == 0 && (moving == nullptr || group->pace().brisk())) {
      moving = group;
    }
  }

  int64_t backlog = 0;
  pool_->FindAwake(0, [&](TaskGroup* group) {
    if (group->index() < known_ && seen_[group->index()].still_ticks > 0) Serve(group, moving, now);
    backlog += group->queues().stealable_size();
    return false;
  });

  if (++ticks_since_wave_ > kTicksUntilStuck) {
    ticks_since_wave_ = kTicksUntilStuck;
    next_wave_ = 1;
  }
  const bool anyone_idle = pool_->lot().asleep() + pool_->lot().searching() != 0;
  if (backlog != 0 && anyone_idle) pool_->lot().Notify();  // In case it was queued unsignalled.
  if (backlog != 0 && !anyone_idle) Reinforce(backlog, least_still_ticks);
  // With nobody asleep, new work would wake no worker, and so would not rouse a dormant monitor.
  return active || backlog != 0 || pool_->lot().asleep() == 0;
}

// Does for a worker what its tick would, and passes its tasks to one that is getting somewhere.
void PoolWatch::Serve(TaskGroup* stuck, TaskGroup* helper, Nanos now) {
  Waiter::FireTimers(&stuck->timers(), now);
  if (stuck->fresh_waits().count.get() != 0) PollFreshDescriptors(&stuck->fresh_waits(), true);
  if (helper == nullptr || seen_[stuck->index()].still_ticks < 2) return;
  TaskBatch tasks = stuck->queues().StealAll();
  pool_->SubmitTo(helper, &tasks);
}

// Work waits and no worker is idle.
void PoolWatch::Reinforce(int64_t backlog, int least_still_ticks) {
  const int wave = static_cast<int>(std::min<int64_t>(next_wave_, backlog));
  int added = pool_->GrowOnDemand(wave);
  if (added == 0 && least_still_ticks >= (next_wave_ > 1 ? 1 : kTicksUntilStuck)) {
    const int cap = ReadFlag(FLAGS_bthread_max_spare_workers);
    added = pool_->AddSpares(std::clamp(cap - pool_->spares(), 0, wave));
    static RateLimit limit;
    if (added != 0 && limit.Allow()) {
      LogWarning(
          "all %d workers of tag %d are stuck in blocking calls or long computations while work "
          "waits: adding spare workers, up to %d (flag bthread_max_spare_workers)",
          pool_->size(), pool_->tag(), cap);
    }
  }
  if (added == 0) return;
  next_wave_ = std::min(2 * next_wave_, kMaxWorkers);
  ticks_since_wave_ = 0;
}

Nanos PoolWatch::NextConcern() const {
  if (known_ != pool_->group_count()) return kExpired;
  Nanos concern = kNever;
  for (int index = 0; index < known_; ++index) {
    TaskGroup* group = pool_->group(index);
    if (group->switches() != seen_[index].switches) return kExpired;
    if (!group->awake()) continue;
    if (!seen_[index].awake || group->fresh_waits().count.get() != 0) return kExpired;
    concern = std::min(concern, group->timers().earliest());
  }
  return concern;
}

bool PoolWatch::FlushSleepersCaches(Nanos idle_since) {
  bool passed_over = false;
  for (int index = 0; index < known_; ++index) {
    Seen& seen = seen_[index];
    TaskGroup* group = pool_->group(index);
    if (seen.flushed || group->awake() || group->retired()) continue;
    seen.flushed = seen.changed_at <= idle_since &&
                   pool_->lot().WhileAsleep(group, [group] { group->FlushCaches(); });
    passed_over |= !seen.flushed;
  }
  return passed_over;
}

bool PoolWatch::KeepHouse(Nanos now) {
  const Nanos idle_since = now - kIdleBeforeTrimming;
  const bool more_spares = pool_->TrimSpares([&](TaskGroup* group) {
    return group->index() < known_ && seen_[group->index()].changed_at <= idle_since;
  });
  return FlushSleepersCaches(idle_since) || more_spares;
}

}  // namespace internal
}  // namespace bthread
