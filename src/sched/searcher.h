// What a worker does when its local queues are empty: look at its own timers, mail and descriptors,
// steal, spin for a moment, and then rest. Payoff decides how hard it tries.
#pragma once

#include "base/clock.h"
#include "sched/payoff.h"
#include "sched/rest.h"
#include "sched/task_group.h"
#include "sched/thief.h"
#include "sched/timer_batch.h"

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

  // ---- For the tick ----

  TimerBatch& timer_batch() { return timer_batch_; }
  void Rebalance(Nanos now) { thief_.Rebalance(now); }

  // For a worker that has been held up: others may have taken over the CPUs meanwhile.
  void StepAsideIfSurplus(Nanos now) { surplus_ = thief_.StepAside(now); }

 private:
  void BeginSearch();
  TaskMeta* Search();
  void EndSearch();

  TaskMeta* TakeOwn();
  void PollDescriptors();
  TaskMeta* Steal(bool* saw_work);

  bool Nap();
  void Sleep(bool has_pinned_tasks);

  TaskGroup* const group_;
  WorkerPool* const pool_;
  ParkingLot& lot_;
  Thief thief_;
  Rest rest_;
  Payoff payoff_;
  TimerBatch timer_batch_;

  Nanos now_ = 0;  // As last read.
  Nanos next_look_beyond_ = 0;
  int busy_looks_ = 0;       // Looks in a row that found the CPUs busy.
  bool surplus_ = false;     // It has stepped aside, and the CPUs have been busy ever since.
  bool alarm_rang_ = false;  // It has just woken, and its timers are due.
};

}  // namespace bthread::internal
