#include "referee.h"

#include <algorithm>
#include <cmath>

#include "base/clock.h"
#include "format.h"
#include "task/task_meta.h"

namespace bthread::sim {
namespace {

using internal::kMicrosecond;
using internal::kMillisecond;
using internal::kNever;
using internal::WaitReason;

// The figures in the promises.
constexpr Nanos kIdleBesideWork = 100 * kMicrosecond;
constexpr Nanos kQueuedWithin = kMillisecond;
constexpr Nanos kLockWaiterWithin = 300 * kMicrosecond;
constexpr int kCallsInATurn = 128;
constexpr Nanos kMoreWorkersWithin = 10 * kMillisecond;
// With more workers than CPUs, the CPU that a worker leaves by blocking is a matter for promise 5,
// and not for promise 1, for this long.
constexpr Nanos kBlockingNoticedWithin = 1200 * kMicrosecond;

constexpr size_t kEventsShown = 24;

// Looks at the library's atomics without being charged for it.
template <typename T>
T Glance(const internal::Relaxed<T>& field) {
  return *reinterpret_cast<const T*>(&field);
}

}  // namespace

Referee::Referee(Machine* machine, int most_workers)
    : machine_(machine),
      most_workers_(most_workers),
      began_(machine->now()),
      cpu_free_since_(machine->cpus(), began_) {
  instance_ = this;
}

// ---- Keeping track ----

Referee::Worker* Referee::CallingWorker() {
  const auto found = workers_.find(Machine::Self()->id);
  return found == workers_.end() ? nullptr : &found->second;
}

void Referee::Log(const char* what, Task task) {
  if (events_.size() == kEventsShown) events_.pop_front();
  events_.push_back({machine_->now(), Machine::Self()->id, what, task});
}

void Referee::OnWorkerStart(int tag) {
  workers_[Machine::Self()->id] = {tag, nullptr, machine_->now()};
  Machine::Self()->account = Account::kSearching;
}

void Referee::OnWorkerStop() { workers_.erase(Machine::Self()->id); }

Referee::Wait& Referee::BeginWait(Task task, Nanos since, const char* cause) {
  const auto [entry, added] = waits_.try_emplace(task, Wait{since, Glance(task->tag), cause});
  // A pinned task waits for one worker, whatever the others do.
  if (added && (Glance(task->flags) & BTHREAD_PINNED) == 0) {
    waits_by_tag_[entry->second.tag].emplace(since, task);
  }
  return entry->second;
}

void Referee::EndWait(Task task) {
  const auto found = waits_.find(task);
  if (found == waits_.end()) return;
  const Wait& wait = found->second;
  if (wait.queued_at != kNever) {
    delays_.push_back(machine_->now() - std::min(wait.since, wait.queued_at));
    --queued_;
    queued_for_locks_ -= wait.for_lock ? 1 : 0;
    CheckRound(task, wait);
  }
  waits_by_tag_[wait.tag].erase({wait.since, task});
  waits_.erase(found);
}

void Referee::OnRunnable(Task task) {
  Log("queues", task);
  const Nanos now = machine_->now();
  Wait& wait = BeginWait(task, now, "runnable");
  if (wait.queued_at != kNever) return;
  wait.queued_at = now;
  wait.in_order = CallingWorker() == nullptr || Glance(task->wait_reason) >= WaitReason::kSleep;
  wait.for_lock = internal::IsLockWait(Glance(task->wait_reason));
  Period& period = periods_.back();
  period.most_queued = std::max(period.most_queued, ++queued_);
  queued_for_locks_ += wait.for_lock ? 1 : 0;
  period.most_queued_for_locks = std::max(period.most_queued_for_locks, queued_for_locks_);

  if (now - wait.since <= kQueuedWithin) return;
  const Nanos limit = LongestTurn() + kQueuedWithin;
  if (now - wait.since - PeriodsSince(wait.since).held_up > limit) {
    Blame(2, task, wait, "was not queued", limit);
  }
}

void Referee::OnRunning(Task task) {
  Worker* worker = CallingWorker();
  const Nanos now = machine_->now();
  if (task != nullptr || worker->task != nullptr) {
    Log(task != nullptr ? "runs" : "goes to its loop", task);
    cpu_free_since_[Machine::Self()->cpu] = now;
  }
  if (worker->task != nullptr) longest_turn_ = std::max(longest_turn_, now - worker->since);
  if (worker->sleep != 0) BeginWait(worker->task, now + worker->sleep, "due");
  *worker = {worker->tag, task, now};
  Machine::Self()->account = task != nullptr ? Account::kLibrary : Account::kSearching;
  EndWait(task);
}

// It counts from the switch, since the thread may be frozen before the library reads the clock.
void Referee::OnSleep(Nanos length) { CallingWorker()->sleep = length; }

void Referee::OnReceive(int fd) { receivers_[fd] = CallingWorker()->task; }

void Referee::OnReadable(int fd) {
  Log("makes a descriptor ready", nullptr);
  const auto receiver = receivers_.find(fd);
  if (receiver != receivers_.end()) BeginWait(receiver->second, machine_->now(), "ready");
}

void Referee::OnReceived(int fd) {
  Worker* worker = CallingWorker();
  if (receivers_.erase(fd) == 0) return;  // It did not use the library's call.
  EndWait(worker->task);
  if (++worker->calls_in_turn > kCallsInATurn + 1) {
    Complain(4, Format("a task has made over %d calls in one turn", kCallsInATurn));
  }
}

void Referee::OnBlockInKernel() {
  Log("blocks in the kernel", CallingWorker()->task);
  if (static_cast<int>(workers_.size()) <= machine_->cpus()) return;
  unnoticed_until_ = machine_->now() + kBlockingNoticedWithin;
}

// ---- Judging ----

// The peaks since that time, and for how much of it a thread was held up.
Referee::Period Referee::PeriodsSince(Nanos time) const {
  const auto first =
      std::min<size_t>((time - began_) / Machine::kSamplePeriod, periods_.size() - 1);
  Period all{periods_.back().held_up - periods_[first].held_up};
  for (size_t i = first; i < periods_.size(); ++i) {
    all.most_queued = std::max(all.most_queued, periods_[i].most_queued);
    all.most_queued_for_locks =
        std::max(all.most_queued_for_locks, periods_[i].most_queued_for_locks);
  }
  return all;
}

Nanos Referee::LongestTurn() const {
  Nanos longest = longest_turn_;
  for (const auto& [thread, worker] : workers_) {
    if (worker.task != nullptr) longest = std::max(longest, machine_->now() - worker.since);
  }
  return longest;
}

void Referee::Sample() {
  const Nanos now = machine_->now();
  if (machine_->HoldsUpAThread()) held_up_at_ = now;
  periods_.push_back({periods_.back().held_up + (held_up_at_ == now ? Machine::kSamplePeriod : 0),
                      queued_, queued_for_locks_});
  for (int cpu = 0; cpu < machine_->cpus(); ++cpu) {
    const Thread* occupant = machine_->occupant(cpu);
    if (occupant == nullptr) continue;
    if (occupant->account != Account::kSearching) cpu_free_since_[cpu] = now;
  }
  const Nanos cpu_free_since = *std::min_element(cpu_free_since_.begin(), cpu_free_since_.end());
  for (const auto& [tag, waits] : waits_by_tag_) {
    if (!waits.empty()) CheckIdleCpus(tag, cpu_free_since);
  }
}

// Promises 1 and 5, for the task that has waited longest.
void Referee::CheckIdleCpus(int tag, Nanos cpu_free_since) {
  const auto [since, task] = *waits_by_tag_[tag].begin();
  const Nanos now = machine_->now();
  const Nanos idle_since = std::max({since, cpu_free_since, held_up_at_});
  if (now - idle_since <= kIdleBesideWork) return;

  Nanos worker_free_since = now;
  for (const auto& [thread, worker] : workers_) {
    if (worker.tag != tag || worker.task != nullptr) continue;
    worker_free_since = std::min(worker_free_since, worker.since);
  }
  // Waking n threads takes at least log2(n) rounds, since only threads can wake others.
  const int wanted = std::clamp(PeriodsSince(idle_since).most_queued, 1, machine_->cpus());
  const auto limit = kIdleBesideWork + static_cast<Nanos>(kWakeLatency * (1 + std::log2(wanted)));
  if (now - std::max({idle_since, worker_free_since, unnoticed_until_}) > limit) {
    Blame(1, task, waits_.at(task), "waited beside an idle CPU and an idle worker", limit);
  }
  if (now - idle_since > kMoreWorkersWithin && static_cast<int>(workers_.size()) < most_workers_) {
    Blame(5, task, waits_.at(task), "waited beside an idle CPU", kMoreWorkersWithin);
  }
}

// Promises 2 and 3, for a task that is about to run. A round is every task that was queued.
void Referee::CheckRound(Task task, const Wait& wait) {
  if (!wait.in_order || machine_->now() - wait.queued_at <= kLockWaiterWithin) return;
  const Period period = PeriodsSince(wait.queued_at);
  const Nanos waited = machine_->now() - wait.queued_at - period.held_up;
  const Nanos turn = LongestTurn();
  const Nanos round = kQueuedWithin + 2 * turn * (period.most_queued + 1);
  if (waited > round) Blame(2, task, wait, "did not run", round);
  const Nanos lock_round = kLockWaiterWithin + 2 * turn * (period.most_queued_for_locks + 1);
  if (wait.for_lock && waited > lock_round)
    Blame(3, task, wait, "did not get its turn", lock_round);
}

void Referee::Blame(int promise, Task task, const Wait& wait, const char* fault, Nanos limit) {
  if (!violations_[promise].empty()) return;
  Complain(promise, Format("task %u, %s since %.1f us, %s %s %.0f us", task->slot, wait.cause,
                           Micros(wait.since - began_), fault,
                           promise == 1 || promise == 5 ? "for over" : "within", Micros(limit)));
}

void Referee::Complain(int promise, const std::string& text) {
  std::string& report = violations_[promise];
  if (!report.empty()) return;
  report = Format("at %.1f us: %s\n", Micros(machine_->now() - began_), text.c_str());
  for (const Event& event : events_) {
    report +=
        Format("  %10.1f us  thread %d %s", Micros(event.time - began_), event.thread, event.what);
    report += event.task == nullptr ? "\n" : Format(" task %u\n", event.task->slot);
  }
}

}  // namespace bthread::sim
