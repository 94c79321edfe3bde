#include "sched/thief.h"

#include <algorithm>
#include <utility>

#include "task/task_timers.h"

namespace bthread::internal {

void ServeOverdue(WorkerState* worker, WorkerState* taker, Nanos now, Nanos patience) {
  ExpireTaskTimers(&worker->timers(), now, [taker](TaskMeta* task) {
    taker != nullptr ? taker->QueueWoken(task) : Scheduler::SendHome(task);
  });
  FreshDescriptorWaits& waits = worker->fresh_waits();
  const Nanos since = waits.unpolled_since.get();
  if (since != kNever && (patience == 0 || now - since >= patience)) {
    PollFreshDescriptors(&waits, /*hand_over=*/taker == nullptr);
  }
}

uint32_t Thief::Random() {
  random_ = random_ * 1664525U + 1013904223U;
  return random_ >> 16;
}

// ---- With nothing to do ----

TaskMeta* Thief::Steal(Nanos now) {
  TaskMeta* task = nullptr;
  const auto rob = [&](WorkerState* victim) {
    const int64_t size = victim->queues().stealable_size();
    if (size == 0 || victim == self_ || now < victim->steal_after()) return false;
    if (size > 1 || !KeepsLoneTask(victim, now)) task = StealFrom(victim);
    return task != nullptr;
  };
  // Work tends to come from the same few workers, which random choices would seldom find.
  if (last_victim_ == nullptr || !rob(last_victim_)) scheduler_->VisitHoldersUntil(Random(), rob);
  return task;
}

// A worker with one task queued is often about to park and run that task itself, with warm caches.
// If it were taken, a pair of tasks that wake each other would change CPUs at every turn.
bool Thief::KeepsLoneTask(WorkerState* victim, Nanos now) {
  const uint64_t switches = victim->switches();
  SpinUntil(Now() + kLoneTaskGrace);
  if (victim->switches() == switches) return false;
  victim->NoteSteal(-kCostOfStealing, now);
  return true;
}

TaskMeta* Thief::StealFrom(WorkerState* victim) {
  int64_t stolen = 0;
  TaskMeta* task = self_->queues().Steal(&victim->queues(), &stolen);
  if (task == nullptr) return nullptr;
  self_->counters().steals.add(stolen);
  last_victim_ = victim;
  const Nanos now = Now();
  steal_pays_at_ = now + kCostOfStealing + stolen * kCostOfStolenTask;
  if (victim->HasBrokenPromise(now)) {
    victim->ForbidBackOff(now);
    self_->ForbidBackOff(now);
  }
  return task;
}

void Thief::SettleLastSteal(Nanos now) {
  const Nanos pays_at = std::exchange(steal_pays_at_, 0);
  if (pays_at != 0) last_victim_->NoteSteal(now - pays_at, now);
}

// ---- On behalf of the pool ----

// Both waits are counted in this worker's turns. The margin keeps tasks from going to and fro.
bool Thief::WouldRunSoonerHere(WorkerState* victim, Nanos now) const {
  const int64_t queued = victim->queues().stealable_size();
  if (queued == 0 || now < victim->steal_after()) return false;
  const Nanos heartbeat = victim->heartbeat();
  const Nanos stalled = heartbeat != 0 && now - heartbeat > kLookPeriod ? now - heartbeat : 0;
  return queued + stalled / (self_->mean_turn() + 1) > 2 * self_->queues().stealable_size() + 2;
}

bool Thief::Sweep(Nanos now, Nanos period) {
  Relaxed<Nanos>& last_sweep = scheduler_->last_sweep();
  if (period != 0 && now - last_sweep.get() < period) return false;
  last_sweep.set(now);

  const int64_t before = self_->queues().local_size();
  if (scheduler_->PollerIsUnattended()) PollWatchedDescriptors(scheduler_->tag());
  const bool polled_some = self_->queues().local_size() > before;
  TaskMeta* stolen = nullptr;
  scheduler_->VisitHoldersUntil(Random(), [&](WorkerState* other) {
    if (other == self_) return false;
    ServeOverdue(other, self_, now, std::max(kLookPeriod, 2 * period));
    if (stolen == nullptr && WouldRunSoonerHere(other, now)) stolen = StealFrom(other);
    return false;
  });
  if (stolen != nullptr) self_->queues().PushWoken(stolen);
  return polled_some || stolen != nullptr;
}

}  // namespace bthread::internal
