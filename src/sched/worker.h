// A worker thread's loop: take a task, or search for one, or sleep.
#pragma once

#include "base/clock.h"
#include "sched/aging.h"
#include "sched/searcher.h"
#include "sched/task_group.h"

namespace bthread::internal {

class Worker {
 public:
  // The thread's function. `group` is its TaskGroup.
  static void* Main(void* group);

 private:
  explicit Worker(TaskGroup* group)
      : group_(group), queues_(group->queues()), searcher_(group), aging_(&queues_) {}

  void Run();
  TaskMeta* NextTask();
  void Dispatch(TaskMeta* task);
  bool ProvideStack(TaskMeta* task);
  bool MayRetire() const;

  // The fairness tick: see worker_tick.cc.
  TaskMeta* Tick();
  void GatherWork(Nanos now, bool slow, int64_t before);
  void ScheduleNextTick(Nanos now);
  void PollDescriptorsIfDue(Nanos now);

  TaskGroup* const group_;
  RunQueues& queues_;
  Searcher searcher_;
  Aging aging_;

  int picks_per_tick_ = 1;
  Nanos last_tick_ = 0;
  Nanos next_poll_ = 0;
  Nanos next_slow_tick_ = 0;
  bool pinned_turn_ = false;
};

}  // namespace bthread::internal
