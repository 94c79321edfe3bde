// A worker thread's loop, which runs the tasks that the scheduler chooses for it.
#pragma once

#include "worker/task_group.h"

namespace bthread::internal {

class Worker {
 public:
  // Makes the calling thread that group's worker, until this is destroyed.
  explicit Worker(TaskGroup* group);
  ~Worker();
  Worker(const Worker&) = delete;
  Worker& operator=(const Worker&) = delete;

  // Returns when the worker has retired.
  void Run();

 private:
  void Dispatch(TaskMeta* task);
  bool ProvideStack(TaskMeta* task);

  TaskGroup* const group_;
  Stack own_stack_;
};

}  // namespace bthread::internal
