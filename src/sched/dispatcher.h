// Chooses the next task for a worker that has come back to its loop.
//
// A worker with local tasks switches straight from one to the next, and would never look at
// anything else. So every few picks it comes here for a tick, which serves its timers and
// descriptors, work from outside, pinned and buried tasks, and now and then the other workers.
//
// Reading a clock at each pick would cost more than the switch, so ticks are counted in picks, and
// the count is adjusted towards kTickPeriod. If turns suddenly grow long, an idle worker sees to
// what is due; and if there is none, the monitor requests a tick.
#pragma once

#include "base/clock.h"
#include "sched/aging.h"
#include "sched/searcher.h"

namespace bthread::internal {

class Dispatcher {
 public:
  explicit Dispatcher(WorkerState* self)
      : self_(self), queues_(self->queues()), searcher_(self), aging_(&queues_) {}

  // Waits for a task. Null when the worker is to retire.
  TaskMeta* NextTask();

 private:
  TaskMeta* Tick();
  void MeasureTurns(Nanos now);
  TaskMeta* Pick(Nanos now);

  WorkerState* const self_;
  RunQueues& queues_;
  Searcher searcher_;
  Aging aging_;

  int picks_per_tick_ = 1;
  Nanos last_tick_ = Now();
  uint64_t switches_at_last_tick_ = self_->switches();
  Nanos slice_ends_at_ = 0;
  Nanos next_slow_tick_ = 0;
  bool pinned_turn_ = false;
};

}  // namespace bthread::internal
