// Whatever wants to know of switches, kept behind one predictable branch.
#pragma once

#include <cstdint>

#include "base/atomic.h"
#include "base/compiler.h"
#include "base/flags.h"
#include "task/task_meta.h"

namespace bthread {

BTHREAD_DECLARE_BOOL(bthread_enable_cpu_clock_stat);

namespace internal {

class TaskGroup;

// How many tools want OnSwitch() for every bthread.
extern Atomic<uint32_t> g_observe_switches;

inline bool IsObserved(const TaskMeta* from, const TaskMeta* to) {
  return (from->watch.get() | to->watch.get() | to->ready_at.get() |
          g_observe_switches.load(memory_order_relaxed) |
          static_cast<int>(ReadFlag(FLAGS_bthread_enable_cpu_clock_stat))) != 0;
}

// A worker's reading of its thread's CPU clock, good only until its next unobserved switch.
struct CpuMark {
  uint64_t switches = UINT64_MAX;
  Nanos cpu_time = 0;
};

// Null stands for the worker's loop, or for a bthread that has ended.
BTHREAD_COLD void ObserveSwitch(TaskGroup* group, TaskMeta* from, TaskMeta* to);
BTHREAD_COLD void ObserveEnd(TaskGroup* group, TaskMeta* task);

}  // namespace internal
}  // namespace bthread
