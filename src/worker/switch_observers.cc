#include "worker/switch_observers.h"

#include <bthread/bthread.h>

#include <cinttypes>

#include "base/log.h"
#include "context/stack_guard.h"
#include "worker/hooks.h"
#include "worker/task_group.h"

namespace bthread {

BTHREAD_DEFINE_BOOL(bthread_enable_cpu_clock_stat, false,
                    "Count each bthread's CPU time, at the cost of a system call for each switch");

namespace internal {
namespace {

// Adds the time since the mark to `task`, and leaves a mark for the run that is `ahead` switches
// on.
void ChargeCpu(TaskGroup* group, TaskMeta* task, int ahead) {
  if (!ReadFlag(FLAGS_bthread_enable_cpu_clock_stat)) return;
  CpuMark& mark = group->cpu_mark();
  const Nanos now = ReadClock(CLOCK_THREAD_CPUTIME_ID);
  if (task != nullptr && mark.switches == group->switches()) {
    task->cpu_time += now - mark.cpu_time;
    task->traits |= TaskMeta::kHasExtras;
  }
  mark = {group->switches() + ahead, now};
}

void LogArrival(const TaskMeta* task) {
  const WaitReason reason = task->wait_reason.get();
  const bool starts = reason == WaitReason::kNone || reason == WaitReason::kStack;
  if (task->has_flag(starts ? BTHREAD_LOG_START_AND_FINISH : BTHREAD_LOG_CONTEXT_SWITCH)) {
    LogInfo("bthread %" PRIu64 " %s", task->id(), starts ? "starts" : "is switched in");
  }
}

void CheckCanary(TaskMeta* task) {
  if ((task->watch.get() & TaskMeta::kWatchCanary) != 0 && !CanaryIsIntact(*task->stack.get())) {
    OnCanaryBroken(task);
  }
}

}  // namespace

Atomic<uint32_t> g_observe_switches{0};

void ObserveSwitch(TaskGroup* group, TaskMeta* from, TaskMeta* to) {
  if (from != nullptr) CheckCanary(from);
  ChargeCpu(group, from, 1);
  if (from != nullptr && from->has_flag(BTHREAD_LOG_CONTEXT_SWITCH)) {
    LogInfo("bthread %" PRIu64 " is switched out", from->id());
  }
  if (to != nullptr) LogArrival(to);
  if ((from != nullptr && from->has_posix_state()) || (to != nullptr && to->has_posix_state())) {
    OnPosixSwitch(to);
  }
  OnSwitch(group, from, to);
  if (to != nullptr) to->ready_at.set(0);
}

void ObserveEnd(TaskGroup* group, TaskMeta* task) {
  CheckCanary(task);
  if (task->has_flag(BTHREAD_LOG_START_AND_FINISH)) {
    LogInfo("bthread %" PRIu64 " finishes", task->id());
  }
  OnTaskEnd(group, task);
}

}  // namespace internal
}  // namespace bthread

using namespace bthread::internal;

uint64_t bthread_cpu_clock_ns() {
  TaskGroup* group = TaskGroup::Current();
  TaskMeta* task = CurrentTask();
  if (task == nullptr) return 0;
  if (group != nullptr) ChargeCpu(group, task, 0);
  return task->cpu_time;
}
