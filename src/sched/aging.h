// Serves the fresh tasks that newer ones have buried.
//
// Taking the oldest task may open a new branch of a task tree, and each open branch holds stacks.
// So it is done only for a task that has been the oldest for a while, and then goes on through the
// queue only until a task does open a branch. That earns a pause, which grows while open
// branches pile up.
#pragma once

#include <cstdint>

#include "base/clock.h"
#include "sched/run_queues.h"

namespace bthread::internal {

class Aging {
 public:
  explicit Aging(RunQueues* queues) : queues_(*queues) {}

  // For the tick. If it returns a task, the very next pick must be a tick too.
  TaskMeta* Take(Nanos now);

 private:
  bool OldestIsBuried(Nanos now);

  RunQueues& queues_;
  Nanos next_look_ = 0;
  Nanos pause_ = 0;
  int64_t size_at_last_branch_ = 0;
  bthread_t oldest_ = 0;  // At the last look.

  int64_t left_in_sweep_ = 0;
  int64_t size_before_sweep_ = 0;
  int64_t size_after_take_ = -1;  // -1 unless the last task returned was an aged one.
};

}  // namespace bthread::internal
