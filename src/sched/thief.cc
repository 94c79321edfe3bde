#include "sched/thief.h"

#include "sched/waiter.h"
#include "sched/worker_pool.h"

namespace bthread::internal {
namespace {

// A worker with one task queued is often about to park and run it itself, with warm caches. It gets
// this long to switch.
constexpr Nanos kLoneTaskGrace = 1500;

constexpr int kMostLooksWhileBusy = 4;

}  // namespace

uint32_t Thief::Random() {
  random_ = random_ * 1664525U + 1013904223U;
  return random_ >> 16;
}

TaskGroup* Thief::BriskWorkerIfCpusAreBusy(Nanos now) {
  const WorkerPool* pool = group_->pool();
  if (pool->awake().Count() <= pool->cpus()) return nullptr;
  int brisk = 0;
  return pool->FindAwake(Random(), [&](TaskGroup* other) {
    return other != group_ && !pool->IsDismissed(other) &&
           other->pace().Observe(other->switches(), now) && ++brisk == pool->cpus();
  });
}

Thief::Haul Thief::Steal(Nanos now) {
  const bool busy = BriskWorkerIfCpusAreBusy(now) != nullptr;
  RunQueues& queues = group_->queues();
  Haul haul{0, false, busy};
  TaskGroup* lone = nullptr;
  group_->pool()->FindAwake(Random(), [&](TaskGroup* victim) {
    if (victim == group_) return false;
    const bool brisk = victim->pace().Observe(victim->switches(), now);
    if (!busy) ServeNeglected(victim, brisk, now);
    if (queues.local_size() != 0) return true;
    const int64_t local = victim->queues().local_size();
    const int64_t remote = victim->queues().remote().size();
    haul.saw_work |= local + remote != 0;
    if (busy) return false;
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

void Thief::Rebalance(Nanos now) {
  WorkerPool* pool = group_->pool();
  if (pool->IsDismissed(group_)) return;
  RunQueues& queues = group_->queues();
  int looks = 0;
  pool->FindAwake(Random(), [&](TaskGroup* victim) {
    if (victim == group_) return false;
    // While there is a CPU to spare, a searcher will see to a stalled worker.
    const bool stalled =
        pool->awake().Count() > pool->cpus() && !victim->pace().Observe(victim->switches(), now);
    if (stalled) {
      ServeNeglected(victim, false, now);
      group_->counters().steals.add(queues.StealRemote(&victim->queues()));
    }
    if (stalled || victim->queues().local_size() > 2 * queues.stealable_size() + 2) {
      group_->counters().steals.add(queues.StealLocal(&victim->queues()));
    }
    return ++looks == kMostLooksWhileBusy;
  });
}

bool Thief::StepAside(Nanos now) {
  TaskGroup* taker = BriskWorkerIfCpusAreBusy(now);
  if (taker == nullptr) return false;
  if (group_->fresh_waits().count.get() != 0) PollFreshDescriptors(&group_->fresh_waits(), true);
  TaskBatch tasks = group_->queues().StealAll();
  group_->pool()->SubmitTo(taker, &tasks);
  return true;
}

}  // namespace bthread::internal
