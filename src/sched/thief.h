// Takes work from the other workers of a pool.
#pragma once

#include <cstdint>

#include "base/clock.h"
#include "sched/task_group.h"

namespace bthread::internal {

// How overdue another worker's timers may be before they are fired for it.
inline constexpr Nanos kTimerGrace = 250 * kMicrosecond;

class Thief {
 public:
  struct Haul {
    int64_t tasks = 0;      // Now in the thief's local queues.
    bool saw_work = false;  // Whether or not it was taken.
    bool cpus_busy = false;
  };

  explicit Thief(TaskGroup* group) : group_(group), random_(group->index() + 1) {}

  // One look at each worker that is awake. It takes nothing if as many are brisk as there are CPUs:
  // one more thread would only preempt them, and each preemption holds up a queue for milliseconds.
  Haul Steal(Nanos now);

  // For a worker that has work: takes some from a few others, if they are stalled or have far more.
  void Rebalance(Nanos now);

  // The reverse of stealing: if the CPUs are busy without this worker, gives its tasks to a brisk
  // one and returns true.
  bool StepAside(Nanos now);

 private:
  TaskGroup* BriskWorkerIfCpusAreBusy(Nanos now);
  void ServeNeglected(TaskGroup* victim, bool brisk, Nanos now);
  int64_t StealLoneTask(TaskGroup* victim);
  uint32_t Random();

  TaskGroup* const group_;
  uint32_t random_;
};

}  // namespace bthread::internal
