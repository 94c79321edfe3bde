// A worker thread's loop: take a task, or search for one, or sleep.
#pragma once

#include "base/clock.h"
#include "sched/searcher.h"
#include "sched/task_group.h"

namespace bthread::internal {

class Worker {
 public:
  // The thread's function. `group` is its TaskGroup.
  static void* Main(void* group);

 private:
  explicit Worker(TaskGroup* group) : group_(group), queues_(group->queues()), searcher_(group) {}

  void Run();
  TaskMeta* NextTask();
  void Dispatch(TaskMeta* task);
  bool ProvideStack(TaskMeta* task);
  bool MayRetire() const;

  // The fairness tick: see worker_tick.cc.
  TaskMeta* Tick();
  void ScheduleNextTick(Nanos now);
  void PollDescriptorsIfDue(Nanos now);
  TaskMeta* TakeAged(bool period_is_up);

  TaskGroup* const group_;
  RunQueues& queues_;
  Searcher searcher_;

  int picks_per_tick_ = 1;
  Nanos last_tick_ = 0;
  Nanos next_poll_ = 0;
  Nanos next_aging_ = 0;
  bool pinned_turn_ = false;
  int aged_streak_ = 0;
  int64_t fresh_after_aging_ = 0;
};

}  // namespace bthread::internal
