#include "sched/searcher.h"

#include <algorithm>
#include <utility>

#include "sched/monitor.h"
#include "sched/poller_seat.h"
#include "sched/waiter.h"
#include "sched/worker_pool.h"

namespace bthread::internal {
namespace {

constexpr Nanos kLongestSpin = 20 * kMicrosecond;
constexpr Nanos kSpinStep = kMicrosecond / 2;  // Each look costs the other workers cache misses.
constexpr Nanos kCostOfStealing = 2 * kMicrosecond;
constexpr Nanos kCostOfStolenTask = 300;

constexpr Nanos kQuickTimerBatch = 150 * kMicrosecond;
constexpr int kQuickBatchesBeforeGoingAlone = 3;
constexpr Nanos kAlarmStagger = 100 * kMicrosecond;

// Naps begin at this futility and double with each step above it.
constexpr int kNapFutility = 2;
constexpr int kMostFutility = 4;
constexpr Nanos kShortestNap = 50 * kMicrosecond;
// When the CPUs stay busy, each end of a nap preempts a worker. A long nap is cut short by the
// first worker that runs out of work.
constexpr int kBusyLooksBeforeLongNaps = 8;
constexpr Nanos kLongNap = kMillisecond;

}  // namespace

Searcher::Searcher(TaskGroup* group)
    : group_(group), pool_(group->pool()), lot_(pool_->lot()), thief_(group) {}

TaskMeta* Searcher::FindWork(bool has_pinned_tasks) {
  const Nanos last_dry = std::exchange(now_, Now());
  if (now_ - last_dry > kHoldUp) StepAsideIfSurplus(now_);
  const bool last_steal_paid = SettleLastSteal();
  if (TaskMeta* task = TakeOwn()) {
    if (group_->queues().stealable_size() != 0) lot_.Notify();
    return task;
  }

  if (const Nanos began = std::exchange(timer_batch_began_, 0); began != 0) {
    const bool quick = now_ - began < kQuickTimerBatch;
    quick_timer_batches_ =
        quick ? std::min(quick_timer_batches_ + 1, kQuickBatchesBeforeGoingAlone) : 0;
  }
  TaskGroup::Counters& counters = group_->counters();
  const Nanos busy_since = counters.busy_since.get();
  counters.busy_since.set(0);  // First, so that a reader does not count the stretch twice.
  if (busy_since != 0) counters.busy_time.add(now_ - busy_since);
  lot_.BeginSearch();
  if (surplus_) futility_ = kMostFutility;
  if (!last_steal_paid || surplus_) Nap();
  TaskMeta* task = nullptr;
  while (!pool_->MustRetire(group_, has_pinned_tasks) && (task = Search()) == nullptr) {
    if (!Nap()) Sleep(has_pinned_tasks);
  }
  EndSearch();
  counters.busy_since.set(now_);
  return task;
}

bool Searcher::SettleLastSteal() {
  const Nanos pays_at = std::exchange(steal_pays_at_, 0);
  if (pays_at == 0) return true;
  const bool paid = now_ >= pays_at;
  futility_ = paid ? 0 : std::min(futility_ + 1, kMostFutility);
  return paid;
}

TaskMeta* Searcher::TakeOwn() {
  RunQueues& queues = group_->queues();
  Waiter::FireTimers(&group_->timers(), now_);
  queues.Refill();
  if (queues.local_size() == 0 && group_->fresh_waits().count.get() != 0) {
    PollFreshDescriptors(&group_->fresh_waits(), false);
    if (queues.local_size() != 0) LookBeyondOwnDescriptors();
  }
  if (queues.local_size() == 0 && PollerSeat::WantsSitter()) PollWatchedDescriptors();
  if (surplus_) StepAsideIfSurplus(now_);
  TaskMeta* task = queues.TakeLocal();
  return task != nullptr ? task : queues.pinned().Pop();
}

// A worker whose own descriptors are ready each time it runs dry neither searches nor ticks.
void Searcher::LookBeyondOwnDescriptors() {
  if (now_ < next_look_beyond_) return;
  next_look_beyond_ = now_ + kPollPeriod;
  if (PollerSeat::WantsSitter()) PollWatchedDescriptors();
  thief_.Rebalance(now_);
}

TaskMeta* Searcher::Steal() {
  const Thief::Haul haul = thief_.Steal(now_);
  saw_work_ |= haul.saw_work;
  busy_looks_ = haul.cpus_busy ? std::min(busy_looks_ + 1, kBusyLooksBeforeLongNaps) : 0;
  TaskMeta* task = group_->queues().TakeLocal();
  if (task != nullptr && haul.tasks != 0) {
    now_ = Now();
    steal_pays_at_ = now_ + kCostOfStealing + haul.tasks * kCostOfStolenTask;
  }
  return task;
}

TaskMeta* Searcher::Search() {
  // Spinners beyond half the CPUs would take them from workers that have something to do.
  const bool may_spin = static_cast<int>(lot_.searching()) <= pool_->cpus() / 2;
  const Nanos started = now_;
  saw_work_ = false;
  for (;;) {
    TaskMeta* task = TakeOwn();
    if (task == nullptr) task = Steal();
    if (task != nullptr) {
      if (now_ != started) spin_budget_ = kLongestSpin;
      return task;
    }
    if (!may_spin || busy_looks_ != 0 || now_ - started >= spin_budget_) break;
    SpinUntil(now_ + kSpinStep);
    now_ = Now();
  }
  spin_budget_ = spin_budget_ > 4 * kSpinStep ? spin_budget_ / 2 : 0;
  futility_ = std::clamp(futility_ + (saw_work_ ? 1 : -1), 0, kMostFutility);
  return nullptr;
}

void Searcher::EndSearch() {
  group_->pace().Restart(group_->switches(), now_);
  const bool alone = timer_batch_began_ != 0 &&
                     quick_timer_batches_ == kQuickBatchesBeforeGoingAlone &&
                     group_->queues().remote().size() == 0;
  if (lot_.EndSearch() && AnyWorkInSight(alone ? group_ : nullptr)) lot_.NotifyFenced();
}

// If one of the tasks never gets to a tick, it is the monitor that wakes help.
void Searcher::ShareTimerBatchIfSlow(Nanos now) {
  if (timer_batch_began_ == 0 || now - timer_batch_began_ < kQuickTimerBatch) return;
  timer_batch_began_ = 0;
  quick_timer_batches_ = 0;
  if (group_->queues().local_size() > 1) lot_.Notify();
}

bool Searcher::AnyWorkInSight(const TaskGroup* except) const {
  return PollerSeat::WantsSitter() || pool_->HasQueuedWork(except);
}

bool Searcher::Nap() {
  if (futility_ < kNapFutility || pool_->awake().Count() < 2 || !lot_.PrepareToNap(group_)) {
    return false;
  }
  if (group_->fresh_waits().count.get() == 0 && !group_->queues().has_mail()) {
    pool_->awake().Remove(group_->index());
    const bool long_nap = busy_looks_ == kBusyLooksBeforeLongNaps;
    const Nanos end = now_ + (long_nap ? kLongNap : kShortestNap << (futility_ - kNapFutility));
    if (long_nap) pool_->long_napper().store(group_, memory_order_release);
    ParkingLot::Block(group_, std::min(end, group_->timers().earliest()));
    if (long_nap) pool_->long_napper().store(nullptr, memory_order_relaxed);
    pool_->awake().Add(group_->index());
    group_->counters().wake_ups.add(1);
  }
  lot_.EndNap(group_);
  napped_ = true;
  now_ = Now();
  return true;
}

// When to look again at the timers and fresh descriptor waits of busy workers, which may be in a
// long task. This only shortens delays: the monitor is the guarantee.
Nanos Searcher::WatchDeadline() const {
  Nanos earliest = kNever;
  pool_->FindAwake(0, [&](TaskGroup* other) {
    const bool soon = napped_ || other->fresh_waits().count.get() != 0;  // See has_napper().
    earliest = std::min(earliest, soon ? now_ : other->timers().earliest());
    return false;
  });
  return earliest == kNever ? kNever : earliest + 2 * kTimerGrace;
}

// Long sleeps have their deadlines rounded, so workers tend to wake together. One of them is
// enough: the others set their alarms a little later, it fires their timers, and those bthreads
// move to it.
void Searcher::BlockUntilNeeded(bool in_poller, bool last) {
  Nanos alarm = group_->timers().earliest();
  const bool timed = alarm != kNever;
  if (timed) {
    const bool shared = pool_->last_alarm().get() == alarm && pool_->timed_sleepers().Count() != 0;
    pool_->last_alarm().set(alarm);
    pool_->timed_sleepers().Add(group_->index());
    if (shared) alarm += kAlarmStagger;
  }
  if (last) alarm = std::min(alarm, WatchDeadline());
  napped_ = false;
  in_poller ? BlockInPoller(alarm) : ParkingLot::Block(group_, alarm);
  if (timed) pool_->timed_sleepers().Remove(group_->index());
  group_->counters().wake_ups.add(1);
}

void Searcher::FireSleepersTimers() {
  timer_batch_began_ = now_;
  pool_->timed_sleepers().Find(0, [this](int index) {
    Waiter::FireTimers(&pool_->group(index)->timers(), now_);
    return false;
  });
}

void Searcher::Sleep(bool has_pinned_tasks) {
  if (group_->fresh_waits().count.get() != 0) PollFreshDescriptors(&group_->fresh_waits(), true);
  if (group_->queues().local_size() != 0) return;

  const bool in_poller = PollerSeat::TryTake();
  pool_->awake().Remove(group_->index());
  TaskGroup* napper = pool_->long_napper().load(memory_order_acquire);  // Pairs with Nap().
  if (napper != nullptr && busy_looks_ == 0) lot_.Deliver(napper);
  const bool last = lot_.PrepareToSleep(group_, in_poller);
  const bool stay_up = group_->queues().has_mail() || pool_->MustRetire(group_, has_pinned_tasks) ||
                       (last && AnyWorkInSight());
  if (!stay_up) BlockUntilNeeded(in_poller, last);
  lot_.Rise(group_);
  pool_->awake().Add(group_->index());
  Monitor::NoteActivity();
  if (in_poller) {
    if (!stay_up) DeliverPollerEvents();
    PollerSeat::Leave();
  }

  const Nanos fell_asleep = std::exchange(now_, Now());
  if (!stay_up && now_ - fell_asleep < 2 * kLongestSpin) spin_budget_ = kLongestSpin;
  timer_batch_began_ = 0;
  if (group_->timers().earliest() <= now_) FireSleepersTimers();
}

}  // namespace bthread::internal
