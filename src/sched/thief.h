// How one worker takes work from the rest of its pool. Whatever it takes and does not return
// lands in its own queues, unannounced.
#pragma once

#include <cstdint>

#include "base/clock.h"
#include "sched/scheduler.h"

namespace bthread::internal {

// Resumes a worker's tasks whose timers are due, and those whose descriptors are ready if they have
// gone unpolled for `patience`. They go to `taker`, or to the inject queues if that is null.
void ServeOverdue(WorkerState* worker, WorkerState* taker, Nanos now, Nanos patience);

class Thief {
 public:
  explicit Thief(WorkerState* self)
      : self_(self), scheduler_(self->scheduler()), random_(self->index() + 1) {}

  uint32_t Random();

  // For a worker with nothing to do: steals from the first that has tasks.
  TaskMeta* Steal(Nanos now);

  // For a worker that has run out of work again: judges whether its last steal was worth it.
  void SettleLastSteal(Nanos now);

  // Goes round the whole pool for what its owners are not getting to, unless some worker has done
  // so within `period`. Searchers may always find other work first, and a busy pool has none, so
  // this is what keeps a worker that is asleep, blocked or in a long turn from holding anything up.
  // It polls once and steals once. True if either gave it work, so that there may be more.
  bool Sweep(Nanos now, Nanos period);

 private:
  TaskMeta* StealFrom(WorkerState* victim);
  bool KeepsLoneTask(WorkerState* victim, Nanos now);
  bool WouldRunSoonerHere(WorkerState* victim, Nanos now) const;

  WorkerState* const self_;
  Scheduler* const scheduler_;
  uint32_t random_;

  WorkerState* last_victim_ = nullptr;
  Nanos steal_pays_at_ = 0;  // 0 unless the tasks that last ran were stolen.
};

}  // namespace bthread::internal
