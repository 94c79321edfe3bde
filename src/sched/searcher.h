// What a worker does when its local queues are empty: search, then nap or sleep.
//
// Both spinning and stealing are kept up only while they pay. Spinning pays if work turns up sooner
// than a sleep and a wake-up would have taken. A steal pays if the tasks ran for longer than the
// cache misses of moving them cost; tiny tasks finish sooner left where they are.
#pragma once

#include <cstdint>

#include "base/clock.h"
#include "sched/task_group.h"
#include "sched/thief.h"

namespace bthread::internal {

// How often a worker that has work looks at descriptors.
inline constexpr Nanos kPollPeriod = 200 * kMicrosecond;

// A worker that has not been through its loop for this long was preempted, blocked or in a long
// task.
inline constexpr Nanos kHoldUp = 500 * kMicrosecond;

class Searcher {
 public:
  explicit Searcher(TaskGroup* group);

  // Waits for a task. Null if the worker must retire.
  TaskMeta* FindWork(bool has_pinned_tasks);

  // For the tick: wakes help for timers' tasks that were kept here and turn out to take a while.
  void ShareTimerBatchIfSlow(Nanos now);

  void Rebalance(Nanos now) { thief_.Rebalance(now); }

  // For a worker that has been held up: others may have taken over the CPUs meanwhile.
  void StepAsideIfSurplus(Nanos now) { surplus_ = thief_.StepAside(now); }

 private:
  TaskMeta* TakeOwn();
  void LookBeyondOwnDescriptors();
  TaskMeta* Search();
  TaskMeta* Steal();
  bool SettleLastSteal();
  void EndSearch();

  bool Nap();
  void Sleep(bool has_pinned_tasks);
  void BlockUntilNeeded(bool in_poller, bool last);
  void FireSleepersTimers();
  Nanos WatchDeadline() const;
  bool AnyWorkInSight(const TaskGroup* except = nullptr) const;

  TaskGroup* const group_;
  WorkerPool* const pool_;
  ParkingLot& lot_;
  Thief thief_;

  Nanos now_ = 0;  // As last read.
  Nanos next_look_beyond_ = 0;
  Nanos spin_budget_ = 0;
  Nanos steal_pays_at_ = 0;  // 0 unless the tasks that last ran were stolen.
  int futility_ = 0;         // Rises with searches that see work and gain nothing by it.
  bool saw_work_ = false;
  int busy_looks_ = 0;    // Searches in a row that found the CPUs busy.
  bool surplus_ = false;  // It has stepped aside, and the CPUs have been busy ever since.
  bool napped_ = false;   // Since the last sleep.

  // A batch of expired sleeps is often over before a second worker could wake up to help.
  Nanos timer_batch_began_ = 0;  // 0 unless the worker woke for timers, and is running their tasks.
  int quick_timer_batches_ = 0;  // In a row.
};

}  // namespace bthread::internal
