#pragma once

#include "base/atomic.h"
#include "task/task_meta.h"

namespace bthread::internal {

// Tasks that were accepted and found no stack. While there are any, starts fail with ENOMEM, and
// workers go to their loop after each task to pass its stack on.
class StackShortage {
 public:
  static bool InForce() { return in_force_.get(); }

  static void Add(TaskMeta* task);

  // Makes waiting tasks runnable again, each with its `stack` set, for as long as stacks can be
  // had. Call it on a thread's own stack, after freeing some; the monitor also does at every look.
  static void Relieve();

  static void ResetAfterFork();

 private:
  static inline Relaxed<bool> in_force_;
};

}  // namespace bthread::internal
