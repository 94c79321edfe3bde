// The fairness tick. A worker with local work would otherwise never look at anything else, so every
// few picks it serves its timers, descriptors, remote and pinned tasks, and its oldest fresh task.

#include <algorithm>

#include "sched/poller_seat.h"
#include "sched/stack_shortage.h"
#include "sched/waiter.h"
#include "sched/worker.h"

namespace bthread::internal {
namespace {

constexpr Nanos kTickPeriod = 20 * kMicrosecond;  // What the number of picks is adjusted towards.
constexpr int kMostPicksPerTick = 127;

constexpr Nanos kSlowTickPeriod = kMillisecond;
// With this many fresh tasks of its own, a worker starts remote ones only at slow ticks: each may
// be the root of a tree that holds stacks.
constexpr int64_t kManyFresh = 128;
constexpr int kStartsPerTick = 8;

}  // namespace

// Returns a task that must run next, if there is one.
TaskMeta* Worker::Tick() {
  const Nanos now = Now();
  if (now - last_tick_ > kHoldUp) searcher_.StepAsideIfSurplus(now);
  ScheduleNextTick(now);
  const bool slow = now >= next_slow_tick_;
  if (slow) next_slow_tick_ = now + kSlowTickPeriod;

  if (BTHREAD_UNLIKELY(StackShortage::InForce())) {
    group_->stacks_.Flush();
    StackShortage::Relieve();
  }
  const int64_t before = queues_.local_size();
  // A worker that is out of work is about to do the rest anyway.
  if (before == 0 && !queues_.has_mail() && group_->timers().earliest() > now) return nullptr;

  GatherWork(now, slow, before);

  pinned_turn_ = !pinned_turn_;  // A pinned task that yields in a loop must not get every pick.
  if (TaskMeta* task = pinned_turn_ ? queues_.pinned().Pop() : nullptr) {
    if (before == 0 && queues_.local_size() == 1) group_->Announce(Signal::kNow);
    return task;
  }
  TaskMeta* aged = aging_.Take(now);
  if (aged != nullptr) group_->until_tick_ = 0;
  return aged;
}

// Brings in what is due, and wakes help if that makes a backlog. `before` is the local queues'
// size.
void Worker::GatherWork(Nanos now, bool slow, int64_t before) {
  TimerBatch& batch = searcher_.timer_batch();
  const bool batch_overran = batch.EndIfSlow(now);
  Waiter::FireTimers(&group_->timers(), now);
  int64_t settled = before;  // Tasks that have been announced, or need not be.
  if (batch.needs_no_help()) settled = queues_.local_size();
  if (batch_overran) settled = 0;

  PollDescriptorsIfDue(now);
  if (before == 0) {
    queues_.Refill();
  } else {
    queues_.AdmitFromRemote(queues_.fresh_size() < kManyFresh ? kStartsPerTick : (slow ? 1 : 0));
  }
  if (slow) searcher_.Rebalance(now);
  if (queues_.local_size() > std::max<int64_t>(settled, 1)) group_->Announce(Signal::kNow);
}

void Worker::ScheduleNextTick(Nanos now) {
  const Nanos elapsed = now - last_tick_;
  last_tick_ = now;
  if (elapsed > 2 * kTickPeriod) {
    picks_per_tick_ = static_cast<int>(picks_per_tick_ * kTickPeriod / elapsed + 1);
  } else if (elapsed < kTickPeriod) {
    picks_per_tick_ = std::min(2 * picks_per_tick_ + 1, kMostPicksPerTick);
  }
  group_->until_tick_ = picks_per_tick_;
}

void Worker::PollDescriptorsIfDue(Nanos now) {
  if (now < next_poll_) return;
  next_poll_ = now + kPollPeriod;
  if (group_->fresh_waits().count.get() != 0) PollFreshDescriptors(&group_->fresh_waits(), false);
  if (PollerSeat::WantsSitter()) PollWatchedDescriptors();
}

}  // namespace bthread::internal
