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

// Taking the oldest task opens a new branch of a task tree, and each open branch holds stacks. So
// it is done by age and not by count.
constexpr Nanos kAgingPeriod = kMillisecond;
constexpr int kLongestAgedStreak = 32;
// With this many fresh tasks of its own, a worker starts remote ones only by age, too.
constexpr int64_t kManyFresh = 128;

}  // namespace

// Returns a task that must run next, if there is one.
TaskMeta* Worker::Tick() {
  const Nanos now = Now();
  ScheduleNextTick(now);
  const bool aging = now >= next_aging_;
  if (aging) next_aging_ = now + kAgingPeriod;

  if (BTHREAD_UNLIKELY(StackShortage::InForce())) {
    group_->stacks_.Flush();
    StackShortage::Relieve();
  }
  const int64_t before = queues_.local_size();
  // A worker that is out of work is about to do the rest anyway.
  if (before == 0 && !queues_.has_mail() && group_->timers().earliest() > now) return nullptr;

  Waiter::FireTimers(&group_->timers(), now);
  PollDescriptorsIfDue(now);
  if (before != 0) queues_.AdmitFromRemote(aging || queues_.fresh_size() < kManyFresh);
  if (before == 0) queues_.Refill();
  if (aging) searcher_.Rebalance();
  if (queues_.local_size() > std::max<int64_t>(before, 1)) group_->Announce(Signal::kNow);
  searcher_.ShareTimerBatchIfSlow(now);

  pinned_turn_ = !pinned_turn_;  // A pinned task that yields in a loop must not get every pick.
  if (TaskMeta* task = pinned_turn_ ? queues_.pinned().Pop() : nullptr) {
    if (aging) next_aging_ = now;  // The oldest fresh task keeps its turn.
    return task;
  }
  return TakeAged(aging);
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

// An aged task that did not lengthen the fresh queue opened no branch, so the next may follow it.
TaskMeta* Worker::TakeAged(bool period_is_up) {
  const bool harmless = aged_streak_ > 0 && queues_.fresh_size() <= fresh_after_aging_;
  aged_streak_ = period_is_up ? kLongestAgedStreak : harmless ? aged_streak_ - 1 : 0;
  TaskMeta* task =
      aged_streak_ > 0 && queues_.fresh_size() > 1 ? queues_.TakeOldestFresh() : nullptr;
  if (task == nullptr) {
    aged_streak_ = 0;
    return nullptr;
  }
  fresh_after_aging_ = queues_.fresh_size();
  // The streak goes on at the very next pick, unless woken tasks need their turns in between.
  group_->until_tick_ = queues_.local_size() == fresh_after_aging_ ? 0 : 1;
  return task;
}

}  // namespace bthread::internal
