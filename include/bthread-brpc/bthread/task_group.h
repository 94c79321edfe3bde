// The questions that brpc asks of the scheduler.
#ifndef BTHREAD_BRPC_TASK_GROUP_H
#define BTHREAD_BRPC_TASK_GROUP_H

#include <bthread/task_meta.h>

namespace bthread {

// A handle on a worker. None of its calls parks.
class BTHREAD_API TaskGroup {
 public:
  TaskGroup() = delete;
  TaskGroup(const TaskGroup&) = delete;
  TaskGroup& operator=(const TaskGroup&) = delete;

  // Whether the caller runs on its thread's own stack, and so blocks the thread when it waits. It
  // is about the caller, not the handle, and so is right even through one read before a park.
  bool is_current_pthread_task() const;

  // Whether the bthread has been started and has not ended.
  static bool exists(bthread_t tid);

  // Never null for a bthread that exists, and harmless to write to if that has ended since.
  static TaskMeta* address_meta(bthread_t tid);
};

// The caller's worker, or null. `extern __thread TaskGroup* tls_task_group` holds the same, for
// those who declare it.
BTHREAD_API TaskGroup* get_tls_task_group();

}  // namespace bthread

#endif  // BTHREAD_BRPC_TASK_GROUP_H
