// Serves the fresh tasks that newer ones have buried.
//
// Taking the oldest task may open a new branch of a task tree, and each open branch holds stacks.
// So it is done only for a task that has been the oldest for a while, and then goes on through the
// queue only until a task does open a branch. That earns a pause, which grows while open branches
// pile up.
#pragma once

#include <cstdint>

#include "base/clock.h"
#include "sched/run_queues.h"

namespace bthread::internal {

// For the tick.
class Aging {
 public:
  explicit Aging(RunQueues* queues) : queues_(*queues) {}

  // Returns since when the same fresh task has been the oldest.
  Nanos WatchOldest(Nanos now);

  // Returns a buried task, if it is the turn of one.
  TaskMeta* Take(Nanos now);

  // While this holds, every pick must be a tick, so that it sees what each task has started.
  bool is_sweeping() const { return size_after_take_ != kNone || left_in_sweep_ != 0; }

 private:
  static constexpr int64_t kNone = -1;

  void PauseAfterBranch(int64_t size, Nanos now);

  RunQueues& queues_;
  int64_t oldest_ = kNone;  // Its position in the queue.
  Nanos oldest_since_ = 0;

  int64_t left_in_sweep_ = 0;
  int64_t size_before_sweep_ = 0;
  int64_t size_after_take_ = kNone;  // Only while the task that was taken has its turn.

  Nanos pause_ = 0;
  Nanos paused_until_ = 0;
  int64_t size_at_last_branch_ = 0;
};

}  // namespace bthread::internal
