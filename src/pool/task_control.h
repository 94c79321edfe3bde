// The runtime of one process: a pool of workers for each tag, and the monitor.
#pragma once

#include <vector>

#include "base/atomic.h"
#include "pool/monitor.h"
#include "pool/worker_pool.h"

namespace bthread::internal {

// It is never destroyed, so bthreads may run through exit(). The child of a fork abandons it.
class TaskControl {
 public:
  // Starts the runtime if need be, with one worker for each tag, so that the first bthread need not
  // wait for the rest: call FinishStarting() next. Returns 0 and sets *control; ENOMEM or EAGAIN if
  // not even one worker for each tag can be made, and a later call tries again; ESTOP once the
  // world has stopped.
  static int Start(TaskControl** control);

  static void FinishStarting() {
    if (understaffed_.load(memory_order_acquire)) LockConfiguration();
  }

  // Null before that.
  static TaskControl* IfStarted() { return instance_.load(memory_order_acquire); }

  bool HasTag(int tag) const { return tag >= 0 && tag < static_cast<int>(pools_.size()); }
  WorkerPool* pool(int tag) const { return pools_[tag]; }
  const std::vector<WorkerPool*>& pools() const { return pools_; }

  // Serialises starting with changes to the number of workers. It is never held while gflags is
  // called, because gflags' validators take it. It finishes a start that is under way.
  static std::unique_lock<std::mutex> LockConfiguration();

  static void StopWorld();
  static void ResetAfterFork();

 private:
  TaskControl();

  static int StartSlowly(TaskControl** control);
  int HireFirstWorkers();

  static inline Atomic<TaskControl*> instance_{nullptr};
  static inline Atomic<bool> understaffed_{false};     // Release: the pools have their sizes.
  static inline TaskControl* half_started_ = nullptr;  // Under the configuration mutex.

  std::vector<WorkerPool*> pools_;
  Monitor monitor_;
};

}  // namespace bthread::internal
