// The workers of one tag: handing them work from outside (worker_pool.cc), and changing their
// number (worker_pool_staffing.cc).
#pragma once

#include <pthread.h>

#include <array>
#include <cstdint>
#include <functional>
#include <mutex>

#include "base/atomic.h"
#include "sched/parking_lot.h"
#include "sched/poller_seat.h"
#include "sched/shared_alarm.h"
#include "sched/task_group.h"
#include "sched/worker_set.h"

namespace bthread::internal {

// Worker 0 is the heir: it stays until the world stops, and takes over the tasks and timers of
// workers that retire.
class WorkerPool {
 public:
  WorkerPool(int tag, int cpus) : lot_(InterruptPoller), tag_(tag), cpus_(cpus) {}

  int tag() const { return tag_; }
  int cpus() const { return cpus_; }
  ParkingLot& lot() { return lot_; }

  // Those that may have tasks in their queues: all but sleeping, napping and retired ones.
  WorkerSet& awake() { return awake_; }
  const WorkerSet& awake() const { return awake_; }

  // Hints that idle workers leave for each other.
  SharedAlarm& alarm() { return alarm_; }
  Atomic<int>& spinners() { return spinners_; }
  Atomic<TaskGroup*>& long_napper() { return long_napper_; }  // Or null.

  // Every index below this has a group, whose worker may have retired.
  int group_count() const { return group_count_.load(memory_order_acquire); }
  TaskGroup* group(int index) const { return groups_[index]; }

  template <typename Predicate>
  TaskGroup* FindAwake(uint32_t seed, Predicate accept) const {
    const int index = awake_.Find(seed, [&](int i) { return accept(groups_[i]); });
    return index < 0 ? nullptr : groups_[index];
  }

  // Whether any task is there to be stolen.
  bool HasQueuedWork(const TaskGroup* except = nullptr) const {
    return FindAwake(0, [except](TaskGroup* g) {
             return g != except && g->queues().stealable_size() != 0;
           }) != nullptr;
  }

  // Whether there is a task to steal, or watched descriptors that nobody polls.
  bool HasWorkForSearcher(const TaskGroup* except = nullptr) const {
    return PollerSeat::WantsSitter() || HasQueuedWork(except);
  }

  // ---- Work from outside the pool ----

  // With Signal::kLater no second worker is woken until FlushSubmissions() or a later signal.
  void Submit(TaskMeta* task, Signal signal);
  static void FlushSubmissions();

  void SubmitTo(TaskGroup* target, TaskBatch* batch);
  void Bequeath(TaskMeta* task);

  // ---- Staffing ----

  // The number of workers that the pool keeps, and how far that may grow on demand.
  int size() const { return size_.get(); }
  int ceiling() const { return ceiling_.get(); }
  int spares() const { return spares_.get(); }

  // Returns 0, or EAGAIN if the pool had to stay smaller. Surplus workers finish what they run.
  int Resize(int size, int ceiling);

  // For the monitor. They return how many workers they added.
  int GrowOnDemand(int count);
  int AddSpares(int count);
  // Dismisses the sleeping workers that `is_idle` picks, while there are spares. Returns whether
  // there may be more to come.
  bool TrimSpares(const std::function<bool(TaskGroup*)>& is_idle);

  // Dismisses every worker for good. The second joins them all but the caller.
  void Stop();
  void JoinAll();

  // For workers. Whoever dismisses a worker then Deliver()s to it.
  bool IsDismissed(const TaskGroup* group) const { return DutyOf(group) != Duty::kWorking; }
  bool MustRetire(const TaskGroup* group, bool has_pinned_tasks) const {
    return DutyOf(group) == Duty::kStopped || (IsDismissed(group) && !has_pinned_tasks);
  }
  // A new worker has found its first task, or is leaving without one.
  void NoteSettledIn() { newcomers_.fetch_sub(1, memory_order_relaxed); }
  // A worker's last act.
  void Retire(TaskGroup* group);

 private:
  enum class Duty : uint8_t { kVacant, kWorking, kDismissed, kStopped };

  Duty DutyOf(const TaskGroup* group) const { return duties_[group->index()].get(); }
  TaskGroup* ChooseTarget(uint32_t seed);
  void Deliver(TaskGroup* target, Signal signal);
  void ClosePost(TaskGroup* group);

  int Hire(int count);
  TaskGroup* FindVacancy();
  void Dismiss(TaskGroup* group, Duty duty);

  ParkingLot lot_;
  alignas(kCacheLine) WorkerSet awake_;
  alignas(kCacheLine) Atomic<int> spinners_{0};
  Atomic<TaskGroup*> long_napper_{nullptr};
  alignas(kCacheLine) SharedAlarm alarm_;

  alignas(kCacheLine) const int tag_;
  const int cpus_;
  Atomic<int> group_count_{0};
  std::array<TaskGroup*, kMaxWorkers> groups_;  // Left untouched, and so not resident, until used.

  Atomic<int> newcomers_{0};

  std::mutex mutex_;  // Guards the writing of all that follows.
  Relaxed<int> size_;
  Relaxed<int> ceiling_;
  Relaxed<int> spares_;
  bool stopped_ = false;
  std::array<Relaxed<Duty>, kMaxWorkers> duties_{};
  std::array<pthread_t, kMaxWorkers> threads_;
};

}  // namespace bthread::internal
