// Looks at bthreads while the program runs.
//
// A parked bthread's stack is unwound where it lies, so the bthread must not resume meanwhile. The
// inspector holds it back, by a handshake with the worker that would switch to it:
//
//   worker:     context = 0;  if switches are observed { fence;  wait while g_held == task }
//   inspector:  g_held = task;  fence;  if context != 0 { unwind };  g_held = null
//
// Either the inspector sees 0 and leaves the stack alone, or the worker sees the hold. A worker
// that finds switches unobserved makes no fence, so the inspector, once it has asked for them to be
// observed, has the kernel make one on every CPU. Only one bthread is held at a time, for the few
// microseconds of one unwinding, during which the inspector neither allocates nor writes.
#pragma once

#include <bthread/types.h>

#include <cstdint>
#include <mutex>
#include <optional>

#include "debug/stack_trace.h"
#include "task/task_table.h"

namespace bthread::internal {

struct TaskSnapshot {
  enum class Phase : uint8_t { kUnstarted, kOnWorker, kParked };

  struct Membership {
    uint64_t scope;
    Nanos deadline;
    int cause;  // May be 0 although the deadline has passed.
    bool shielded;
  };

  const TaskMeta* task;
  bthread_t id;
  bthread_attr_t attributes;
  uintptr_t function;
  const void* argument;
  bool can_park;
  bool stopped;
  bool interrupted;  // And no wait has used that up yet.
  bool about_to_quit;
  bool has_keys;
  Nanos cpu_time;  // 0 unless it is being measured.
  Phase phase;
  WaitReason reason;   // A woken bthread keeps these two until it runs.
  const void* object;  // Meaningless unless the reason is a wait.
  std::optional<Membership> membership;
};

// Visits the slots that hold a bthread of this process as the scan passes them.
template <typename Visitor>
void ForEachLiveTask(Visitor visit) {
  const uint32_t end = g_task_table.end();
  for (uint32_t slot = 0; slot < end; ++slot) {
    if (g_task_table.IsInherited(slot)) continue;
    const TaskMeta* task = g_task_table.At(slot);
    if (task->life.Load().live()) visit(*task);
  }
}

// The bthread that is in the slot, if any. It may have moved on by the time this returns.
std::optional<TaskSnapshot> TakeSnapshot(const TaskMeta& task);

// There is one at a time; a second waits for the first to be destroyed.
class Inspector {
 public:
  Inspector();
  ~Inspector();
  Inspector(const Inspector&) = delete;
  Inspector& operator=(const Inspector&) = delete;

  // TakeSnapshot(), and with it the stack if the bthread is parked.
  std::optional<TaskSnapshot> Inspect(const TaskMeta& task, StackTrace* trace) const;

  // The worker's side, for OnSwitch().
  static void WaitWhileHeld(const TaskMeta* task);

 private:
  std::lock_guard<std::mutex> lock_;
};

}  // namespace bthread::internal
