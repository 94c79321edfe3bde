#include "sched/searcher.h"

#include <algorithm>
#include <utility>

#include "sched/poller_seat.h"
#include "sched/waiter.h"
#include "sched/worker_pool.h"

namespace bthread::internal {
namespace {

constexpr Nanos kSpinStep = kMicrosecond / 2;  // Each look costs the other workers cache misses.

// When the CPUs stay busy, each end of a nap preempts a worker, so naps become long.
constexpr int kBusyLooksBeforeLongNaps = 8;
constexpr Nanos kLongNap = kMillisecond;

// Spinners beyond half the CPUs would take them from workers that have something to do. The lot's
// count of searchers would not serve: it includes a napper, and those still waiting for a CPU.
class SpinPermit {
 public:
  explicit SpinPermit(WorkerPool* pool) : pool_(pool) {}
  ~SpinPermit() {
    if (asked_) pool_->spinners().fetch_sub(1, memory_order_relaxed);
  }

  // Only the first call can be refused, so a refusal must end the search.
  bool Ask() {
    return std::exchange(asked_, true) ||
           pool_->spinners().fetch_add(1, memory_order_relaxed) < pool_->cpus() / 2;
  }

 private:
  WorkerPool* const pool_;
  bool asked_ = false;
};

}  // namespace

Searcher::Searcher(TaskGroup* group)
    : group_(group), pool_(group->pool()), lot_(pool_->lot()), thief_(group), rest_(group) {}

TaskMeta* Searcher::FindWork(bool has_pinned_tasks) {
  const Nanos last_dry = std::exchange(now_, Now());
  if (now_ - last_dry > kHoldUp) StepAsideIfSurplus(now_);
  const bool last_steal_paid = payoff_.SettleSteal(now_);
  timer_batch_.EndIfSlow(now_);
  if (TaskMeta* task = TakeOwn()) {
    if (group_->queues().stealable_size() != 0 && !timer_batch_.needs_no_help()) lot_.Notify();
    return task;
  }

  BeginSearch();
  if (surplus_) payoff_.GiveUpStealing();
  // After a steal that did not pay, rest before searching again. If another worker is napping, it
  // will keep an eye on those tasks, so one that has given up on them goes to sleep.
  if ((surplus_ || !last_steal_paid) && !Nap() && payoff_.has_given_up() && lot_.has_napper()) {
    Sleep(has_pinned_tasks);
  }
  TaskMeta* task = nullptr;
  while (!pool_->MustRetire(group_, has_pinned_tasks) && (task = Search()) == nullptr) {
    if (!Nap()) Sleep(has_pinned_tasks);
  }
  EndSearch();
  return task;
}

void Searcher::BeginSearch() {
  TaskGroup::Counters& counters = group_->counters();
  const Nanos busy_since = counters.busy_since.get();
  counters.busy_since.set(0);  // First, so that a reader does not count the stretch twice.
  if (busy_since != 0) counters.busy_time.add(now_ - busy_since);
  lot_.BeginSearch();
}

TaskMeta* Searcher::Search() {
  const Nanos started = now_;
  SpinPermit permit(pool_);
  bool saw_work = false;
  for (;;) {
    TaskMeta* task = TakeOwn();
    if (task == nullptr) task = Steal(&saw_work);
    if (task != nullptr) {
      if (now_ != started) payoff_.NoteFoundBySpinning();
      return task;
    }
    if (busy_looks_ != 0 || now_ - started >= payoff_.spin_budget() || !permit.Ask()) break;
    SpinUntil(now_ + kSpinStep);
    now_ = Now();
  }
  payoff_.NoteFailedSearch(saw_work);
  return nullptr;
}

void Searcher::EndSearch() {
  group_->pace().Restart(group_->switches(), now_);
  group_->counters().busy_since.set(now_);
  if (!lot_.EndSearch()) return;
  // Mail that came during the search woke nobody, and is no part of a timer batch.
  const bool alone = timer_batch_.needs_no_help() && group_->queues().remote().size() == 0;
  if (pool_->HasWorkForSearcher(alone ? group_ : nullptr)) lot_.NotifyFenced();
}

TaskMeta* Searcher::TakeOwn() {
  RunQueues& queues = group_->queues();
  const int64_t before = queues.local_size();
  Waiter::FireTimers(&group_->timers(), now_);
  const bool alarm_rang = std::exchange(alarm_rang_, false);
  if (alarm_rang) pool_->alarm().FireSleepersTimers(group_, now_);
  const int64_t timed_out = queues.local_size() - before;
  const bool had_mail = queues.Refill() != 0 || queues.pinned().size() != 0;
  if (timed_out <= 0 || before != 0 || had_mail) {
    timer_batch_.End(now_);
  } else if (alarm_rang) {
    timer_batch_.Begin(now_);
  }

  if (queues.local_size() == 0) PollDescriptors();
  if (surplus_) StepAsideIfSurplus(now_);
  TaskMeta* task = queues.TakeLocal();
  return task != nullptr ? task : queues.pinned().Pop();
}

void Searcher::PollDescriptors() {
  if (group_->fresh_waits().count.get() != 0) PollFreshDescriptors(&group_->fresh_waits(), false);
  const bool found = group_->queues().local_size() != 0;
  // A worker whose own descriptors are ready each time it runs dry neither searches nor ticks, so
  // now and then it must look further.
  if (found && now_ < next_look_beyond_) return;
  if (PollerSeat::WantsSitter()) PollWatchedDescriptors();
  if (!found) return;
  next_look_beyond_ = now_ + kPollPeriod;
  thief_.Rebalance(now_);
}

TaskMeta* Searcher::Steal(bool* saw_work) {
  const Thief::Haul haul = thief_.Steal(now_);
  *saw_work |= haul.saw_work;
  busy_looks_ = haul.cpus_busy ? std::min(busy_looks_ + 1, kBusyLooksBeforeLongNaps) : 0;
  TaskMeta* task = group_->queues().TakeLocal();
  if (task == nullptr) return nullptr;
  timer_batch_.End(now_);
  if (haul.tasks != 0) {
    now_ = Now();
    payoff_.NoteSteal(haul.tasks, now_);
  }
  return task;
}

// False if it did not.
bool Searcher::Nap() {
  if (payoff_.nap_length() == 0) return false;
  const bool napped = busy_looks_ == kBusyLooksBeforeLongNaps
                          ? rest_.Nap(now_ + kLongNap, Rest::Length::kLong)
                          : rest_.Nap(now_ + payoff_.nap_length(), Rest::Length::kShort);
  if (napped) now_ = Now();
  return napped;
}

void Searcher::Sleep(bool has_pinned_tasks) {
  const bool frees_a_cpu = busy_looks_ == 0 && !surplus_;
  const bool slept = rest_.Sleep(now_, has_pinned_tasks, frees_a_cpu);
  const Nanos fell_asleep = std::exchange(now_, Now());
  if (slept) payoff_.NoteSleep(now_ - fell_asleep);
  alarm_rang_ = group_->timers().earliest() <= now_;
}

}  // namespace bthread::internal
