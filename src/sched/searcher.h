// The life of an idle worker.
//
//                  out of tasks                  finds none, or every CPU is in use
//     +---------+ --------------> +-----------+ ------------------------------------> +--------+
//     | running |                 | searching |                                       | asleep |
//     +---------+ <-------------- +-----------+ <------------------------------------ +--------+
//                  finds a task                  woken, alarm, or a descriptor is ready
//
// A searcher looks at its own timers and descriptors, at the inject queues and at other workers,
// and may spin for a moment. The last one to stop, whether to run or to sleep, answers for all the
// work in the pool: parking_lot.h has that argument. A sleeper may be in the descriptor poller, and
// may have an alarm for the next timer or for a worker that thieves are leaving alone.
//
// A pool may have more workers than CPUs, because programs block them. A worker that finds every
// CPU in brisk use without it is surplus: running would only preempt one of the others and hold up
// its queue for a time slice. It gives its tasks away and sleeps, with an alarm to look again.
#pragma once

#include <utility>

#include "base/clock.h"
#include "sched/scheduler.h"
#include "sched/spin_rest.h"
#include "sched/thief.h"

namespace bthread::internal {

class Searcher {
 public:
  explicit Searcher(WorkerState* self)
      : self_(self), scheduler_(self->scheduler()), lot_(scheduler_->lot()), thief_(self) {}

  // Waits for a task, for a worker whose local queues are empty. Null if it must retire. What else
  // it has found is left in the worker's queues, for the caller to announce.
  TaskMeta* FindWork();

  // For a worker that has been held up, since others may have taken over the CPUs meanwhile. If
  // this returns true, FindWork() must come next.
  bool StepAsideIfSurplus(Nanos now);

  Thief& thief() { return thief_; }

  // How long it has been idle since the last call.
  Nanos TakeIdleTime() { return std::exchange(idle_time_, 0); }

 private:
  TaskMeta* LookNearby(Nanos sweep_period);
  TaskMeta* Search(bool woken);
  void Sleep();
  ParkingLot::Plan PlanSleep();
  void SleepAsPlanned(const ParkingLot::Plan& plan);

  void BeginSearch();
  void OfferCpu();
  void EndSearch(bool woken);
  int WakeHelpers(ParkingLot::Counts counts);

  WorkerState* const self_;
  Scheduler* const scheduler_;
  ParkingLot& lot_;
  Thief thief_;

  Nanos now_ = 0;         // As last read.
  Nanos alarm_ = kNever;  // What it planned for its last sleep.
  Nanos idle_since_ = 0;
  Nanos idle_time_ = 0;
  SpinRest rest_;
  bool spinning_pays_ = false;  // The last time that it was idle, work came soon.

  // 0 unless it is surplus. Else how long it is to sleep, and the counts that it went by.
  Nanos surplus_sleep_ = 0;
  ParkingLot::Counts surplus_seen_{0};
};

}  // namespace bthread::internal
