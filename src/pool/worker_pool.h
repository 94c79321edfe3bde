// The threads of one tag: hiring and dismissing them. Spares are not a kind of worker, only a
// number: any worker but the first may be the one to go.
#pragma once

#include <pthread.h>

#include <array>
#include <cstdint>
#include <functional>
#include <mutex>

#include "base/atomic.h"
#include "sched/scheduler.h"
#include "worker/task_group.h"

namespace bthread::internal {

class WorkerPool : public Scheduler {
 public:
  using Scheduler::Scheduler;

  TaskGroup* group(int index) const { return static_cast<TaskGroup*>(worker(index)); }
  // The kernel's name for a worker's thread; 0 until that has begun to run.
  pid_t thread_id(int index) const { return thread_ids_[index].get(); }

  // The number of workers that the pool keeps, and how far that may grow on demand.
  int size() const { return size_.get(); }
  int ceiling() const { return ceiling_.get(); }
  int spares() const { return spares_.get(); }

  // Returns 0, or EAGAIN if the pool had to stay smaller. Surplus workers finish what they run.
  int Resize(int size, int ceiling);

  // For the monitor. They return how many workers they added.
  int GrowOnDemand(int count);
  int AddSpares(int count);
  // Dismisses the sleeping workers that `is_idle` picks, while there are spares. The last
  // sleeper stays, or the monitor would have to watch the pool. Returns whether there may be more
  // to come.
  bool TrimSpares(const std::function<bool(TaskGroup*)>& is_idle);

  // Hires a worker in place of this one, which retires at the end of its present turn.
  void Replace(TaskGroup* group);

  // Has each worker run `errand` when it is next idle, and waits for those that are idle now. Calls
  // must not overlap. A worker that has yet to run the last errand runs only this one.
  void RunOnIdleWorkers(void (*errand)());

  // Dismisses every worker for good. The second joins them all but the caller.
  void Stop();
  void JoinAll();

 private:
  using Duty = WorkerState::Duty;

  static void* ThreadMain(void* group);
  int Hire(int count);
  TaskGroup* FindVacancy();
  void Dismiss(TaskGroup* group, Duty duty);

  std::array<Relaxed<pid_t>, kMaxWorkers> thread_ids_{};

  std::mutex mutex_;  // Guards the writing of the workers' duties, and of all that follows.
  Relaxed<int> size_;
  Relaxed<int> ceiling_;
  Relaxed<int> spares_;
  bool stopped_ = false;
  std::array<pthread_t, kMaxWorkers> threads_;
};

}  // namespace bthread::internal
