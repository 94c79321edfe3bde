#include "sched/thief.h"

#include "sched/waiter.h"
#include "sched/worker_pool.h"

namespace bthread::internal {
namespace {

// A worker with one task queued is often about to park and run it itself, with warm caches. It gets
// this long to switch.
constexpr Nanos kLoneTaskGrace = 1500;

bool HasFarMore(TaskGroup* victim, const RunQueues& own) {
  return victim->queues().local_size() > 2 * own.stealable_size() + 2;
}

}  // namespace

uint32_t Thief::Random() {
  random_ = random_ * 1664525U + 1013904223U;
  return random_ >> 16;
}

bool Thief::CpusAreBusy(Nanos now) const {
  const WorkerPool* pool = group_->pool();
  if (pool->awake().Count() <= pool->cpus()) return false;
  int brisk = 0;
  return pool->FindAwake(0, [&](TaskGroup* other) {
    return other != group_ && other->pace().Observe(other->switches(), now) &&
           ++brisk == pool->cpus();
  }) != nullptr;
}

Thief::Haul Thief::Steal(Nanos now) {
  const bool busy = CpusAreBusy(now) || group_->pool()->IsDismissed(group_);
  RunQueues& queues = group_->queues();
  Haul haul;
  TaskGroup* lone = nullptr;
  group_->pool()->FindAwake(Random(), [&](TaskGroup* victim) {
    if (victim == group_) return false;
    const bool brisk = victim->pace().Observe(victim->switches(), now);
    ServeNeglected(victim, brisk, now);
    if (queues.local_size() != 0) return true;
    const int64_t local = victim->queues().local_size();
    const int64_t remote = victim->queues().remote().size();
    haul.saw_work |= local + remote != 0;
    if (busy && brisk) return false;
    if (remote != 0) haul.tasks = queues.StealRemote(&victim->queues());
    if (haul.tasks == 0 && local > 1) haul.tasks = queues.StealLocal(&victim->queues());
    if (local == 1 && (lone == nullptr || !brisk)) lone = victim;
    return haul.tasks != 0;
  });
  if (queues.local_size() == 0 && lone != nullptr) haul.tasks = StealLoneTask(lone);
  group_->counters().steals.add(haul.tasks);
  return haul;
}

// The waiters that this resumes land in our own queues.
void Thief::ServeNeglected(TaskGroup* victim, bool brisk, Nanos now) {
  if (victim->timers().earliest() < now - kTimerGrace) Waiter::FireTimers(&victim->timers(), now);
  if (!brisk && victim->fresh_waits().count.get() != 0) {
    PollFreshDescriptors(&victim->fresh_waits(), false);
  }
}

int64_t Thief::StealLoneTask(TaskGroup* victim) {
  const uint64_t switches = victim->switches();
  SpinUntil(Now() + kLoneTaskGrace);
  return victim->switches() == switches ? group_->queues().StealLocal(&victim->queues()) : 0;
}

void Thief::Gather(Nanos now) {
  WorkerPool* pool = group_->pool();
  if (pool->IsDismissed(group_)) return;
  const bool crowded = pool->awake().Count() > pool->cpus();
  RunQueues& queues = group_->queues();
  pool->FindAwake(Random(), [&](TaskGroup* victim) {
    if (victim == group_) return false;
    const bool stalled = crowded && !victim->pace().Observe(victim->switches(), now);
    if (stalled && victim->fresh_waits().count.get() != 0) {
      PollFreshDescriptors(&victim->fresh_waits(), false);
    }
    if (stalled || HasFarMore(victim, queues)) {
      group_->counters().steals.add(queues.StealLocal(&victim->queues()));
    }
    return false;
  });
}

void Thief::Rebalance() {
  TaskGroup* victim =
      group_->pool()->FindAwake(Random(), [this](TaskGroup* other) { return other != group_; });
  RunQueues& queues = group_->queues();
  if (victim == nullptr || !HasFarMore(victim, queues)) return;
  group_->counters().steals.add(queues.StealLocal(&victim->queues()));
}

}  // namespace bthread::internal
