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
  };

  explicit Thief(TaskGroup* group) : group_(group), random_(group->index() + 1) {}

  // One look at each worker that is awake. If as many are brisk as there are CPUs, another thread
  // would only compete with them, so it helps only those that are not.
  Haul Steal(Nanos now);

  // For a worker that its own descriptors keep going, and that so never steals: takes work from
  // those that have no CPU or have far more. Otherwise every worker stays awake with a connection
  // or two, and pays a whole poll() for each wake-up.
  void Gather(Nanos now);

  // For a worker that has work: takes some from one other, if that one has far more.
  void Rebalance();

 private:
  bool CpusAreBusy(Nanos now) const;
  void ServeNeglected(TaskGroup* victim, bool brisk, Nanos now);
  int64_t StealLoneTask(TaskGroup* victim);
  uint32_t Random();

  TaskGroup* const group_;
  uint32_t random_;
};

}  // namespace bthread::internal
