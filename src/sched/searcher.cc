#include "sched/searcher.h"

#include <algorithm>

#include "base/check.h"
#include "base/monitor_pace.h"

namespace bthread::internal {

TaskMeta* Searcher::FindWork() {
  now_ = Now();
  thief_.SettleLastSteal(now_);
  if (surplus_sleep_ == 0 && now_ - self_->heartbeat() > kHoldUp) StepAsideIfSurplus(now_);
  // A worker that finds work at the first look never touches the lot, which all workers share.
  TaskMeta* task = surplus_sleep_ == 0 ? LookNearby(kIdleSweepPeriod) : nullptr;
  if (task != nullptr) {
    self_->set_heartbeat(now_);
    return task;
  }

  BeginSearch();
  bool woken = false;
  while (!self_->MustRetire()) {
    self_->RunErrand();
    if (woken || surplus_sleep_ != 0) StepAsideIfSurplus(now_);
    task = surplus_sleep_ == 0 ? Search(woken) : self_->queues().pinned().Pop();
    if (task != nullptr) break;
    Sleep();
    woken = true;
  }
  EndSearch(woken);
  return task;
}

// ---- Searching ----

void Searcher::BeginSearch() {
  idle_since_ = now_;
  self_->set_heartbeat(0);
  WorkerState::Counters& counters = self_->counters();
  const Nanos busy_since = counters.busy_since.get();
  counters.busy_since.set(0);  // First, so that a reader does not count the stretch twice.
  if (busy_since != 0) counters.busy_time.add(now_ - busy_since);
  self_->AdvertiseOrWithdraw();
  lot_.BeginSearch();
}

// Everywhere but in other workers' run queues.
TaskMeta* Searcher::LookNearby(Nanos sweep_period) {
  RunQueues& queues = self_->queues();
  ServeOverdue(self_, self_, now_, /*patience=*/0);
  thief_.Sweep(now_, sweep_period);
  TaskMeta* task = queues.TakeLocal();
  if (task == nullptr) task = queues.Refill(queues.overflow().Take(kStealBatch, kStealBatch));
  if (task == nullptr) task = queues.pinned().Pop();
  if (task == nullptr)
    task = queues.Refill(scheduler_->TakeInjected(thief_.Random(), kStealBatch, now_));
  return task;
}

TaskMeta* Searcher::Search(bool woken) {
  // Spinning saves a sleep and a wake-up if work comes soon, and the best guess at that is whether
  // it did last time. Only running workers make work, so spinners are kept in proportion to them.
  const ParkingLot::Counts counts = lot_.counts();
  const int running = std::min(lot_.enlisted() - counts.idle(), scheduler_->cpus());
  const bool spins = spinning_pays_ && rest_.IsOver(now_) && scheduler_->cpus() > 1 &&
                     counts.searching() <= 1 + running / kBusyWorkersPerSpinner;
  const Nanos give_up_at = now_ + (spins ? kLongestSpin : 0);

  // What an alarm was set for is due at this moment, and cannot wait for the next sweep.
  TaskMeta* task = woken ? LookNearby(now_ >= alarm_ ? 0 : kIdleSweepPeriod) : nullptr;
  for (int looks = 1; task == nullptr; ++looks) {
    task = thief_.Steal(now_);
    if (task != nullptr || now_ >= give_up_at) break;
    looks % kLooksPerOffer == 0 ? OfferCpu() : SpinUntil(now_ + kSpinStep);
    now_ = Now();
    if (scheduler_->PollerIsUnattended()) PollWatchedDescriptors(scheduler_->tag());
    task = LookNearby(kIdleSweepPeriod);
  }
  return task;
}

void Searcher::OfferCpu() {
  const Nanos before = Now();
  YieldThread();
  rest_.NoteOffer(before, Now());
}

void Searcher::EndSearch(bool woken) {
  idle_time_ += now_ - idle_since_;
  spinning_pays_ = now_ - idle_since_ < kShortIdleness;
  surplus_sleep_ = 0;
  self_->set_heartbeat(now_);
  self_->counters().busy_since.set(now_);

  self_->AdvertiseOrWithdraw();
  const ParkingLot::Counts counts = lot_.EndSearch();
  if (counts.idle() == 0) MonitorPace::Raise(MonitorPace::kFast);
  if (counts.asleep() <= 0) return;
  const int helpers = woken ? WakeHelpers(counts) : 0;
  if (counts.searching() + helpers == 0) lot_.NotifyFenced(scheduler_->NextLook(now_));
}

// With one wake-up in flight at a time, a burst would take milliseconds to reach a large pool. Work
// that is still plentiful after a whole wake-up is worth several, so their number grows
// exponentially for as long as each woken worker finds the same. Returns how many it woke.
int Searcher::WakeHelpers(ParkingLot::Counts counts) {
  const int unused_cpus = scheduler_->cpus() - (lot_.enlisted() - counts.asleep());
  if (unused_cpus <= 0) return 0;
  // The last searcher counts exactly, since nobody will correct it.
  const int sample = counts.searching() == 0 ? kMaxWorkers : kHoldersSampled;
  const int64_t waiting = scheduler_->EstimateWaiting(self_, sample, thief_.Random(), now_);
  // Some searchers will miss their task as it moves between queues, and one worker too many costs
  // less than one too few. So only half of them are counted on.
  const int64_t uncovered = waiting - counts.searching() / 2;
  const auto wanted = std::min<int64_t>({uncovered, unused_cpus, kWakeFanOut});
  int helpers = 0;
  while (helpers < wanted && lot_.WakeOne()) ++helpers;
  return helpers;
}

// ---- Sleeping ----

bool Searcher::StepAsideIfSurplus(Nanos now) {
  if (lot_.enlisted() > scheduler_->cpus()) surplus_seen_ = lot_.counts();
  if (!scheduler_->CpusAreBusyWithout(self_, now)) {
    surplus_sleep_ = 0;
    return false;
  }
  // Each look preempts a busy worker, so they become rare while the CPUs stay busy.
  surplus_sleep_ = std::clamp(2 * surplus_sleep_, kLookPeriod, kLongestSurplusSleep);
  scheduler_->TakeOverTasksOf(self_);
  return true;
}

// This is a forecast, made before the fence. Sleep() checks it afterwards.
ParkingLot::Plan Searcher::PlanSleep() {
  if (surplus_sleep_ != 0) return {now_ + surplus_sleep_, false, true, surplus_seen_};
  ParkingLot::Plan plan;
  plan.in_poller = scheduler_->TryTakePollerSeat();
  if (lot_.counts().searching() == 1) {
    plan.alarm = std::min(scheduler_->NextLook(now_), self_->timers().earliest());
  }
  return plan;
}

// It may return at once, and then the caller searches again.
void Searcher::Sleep() {
  if (!self_->fresh_waits().empty()) PollFreshDescriptors(&self_->fresh_waits(), true);
  if (self_->queues().stealable_size() != 0) return;
  MonitorPace::RequestHousekeeping();

  const ParkingLot::Plan plan = PlanSleep();
  alarm_ = plan.alarm;
  if (plan.alarm > now_) SleepAsPlanned(plan);
  if (plan.in_poller) scheduler_->LeavePollerSeat();
  now_ = Now();
}

void Searcher::SleepAsPlanned(const ParkingLot::Plan& plan) {
  self_->AdvertiseOrWithdraw();
  const bool last = lot_.PrepareToSleep(self_, plan);
  BTHREAD_CHECK(self_->queues().stealable_size() == 0 && self_->fresh_waits().empty());
  const bool stay_up = !self_->queues().empty() || self_->MustRetire() || self_->has_errand() ||
                       (last && scheduler_->NextLook(now_) < lot_.alarm());
  if (!stay_up && plan.in_poller) BlockInPoller(scheduler_->tag(), ParkingLot::AlarmOf(self_));
  if (!stay_up && !plan.in_poller) ParkingLot::Block(self_);
  if (!stay_up) self_->counters().wake_ups.add(1);
  lot_.Rise(self_);
  if (plan.in_poller && !stay_up) DeliverPollerEvents(scheduler_->tag());
}

}  // namespace bthread::internal
