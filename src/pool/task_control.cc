#include "pool/task_control.h"

#include <bthread/unstable.h>

#include <new>

#include "base/errno_guard.h"
#include "base/flags.h"
#include "base/lifecycle.h"
#include "base/log.h"
#include "base/platform.h"
#include "pool/concurrency.h"
#include "pool/inert_flags.h"
#include "pool/worker_setup.h"
#include "worker/stack_shortage.h"

namespace bthread::internal {
namespace {

std::mutex g_configuration_mutex;

BTHREAD_AT_LOAD void Subscribe() { AtForkInChild(TaskControl::ResetAfterFork); }

}  // namespace

std::unique_lock<std::mutex> TaskControl::LockConfiguration() {
  std::unique_lock<std::mutex> lock(g_configuration_mutex);
  if (understaffed_.load(memory_order_relaxed)) {
    const ErrnoGuard keep_errno;
    ApplyInitialConcurrency(IfStarted()->pools_);
    understaffed_.store(false, memory_order_release);
  }
  return lock;
}

TaskControl::TaskControl() {
  LoadCpuSets();
  FixThreadSettings();
  const int cpus = UsableCpuCount();
  for (int tag = 0; tag < TagCount(); ++tag)
    monitor_.Watch(pools_.emplace_back(new WorkerPool(tag, cpus)));
}

int TaskControl::Start(TaskControl** control) {
  if (WorldStopped()) return ESTOP;
  *control = IfStarted();
  return BTHREAD_LIKELY(*control != nullptr) ? 0 : StartSlowly(control);
}

int TaskControl::StartSlowly(TaskControl** control) {
  const ErrnoGuard keep_errno;
  LoadFlags();
  const std::lock_guard<std::mutex> lock(g_configuration_mutex);
  if (WorldStopped()) return ESTOP;
  if (IfStarted() == nullptr) {
    try {
      if (half_started_ == nullptr) {
        half_started_ = new TaskControl();
        OnRuntimeStart();
      }
    } catch (const std::bad_alloc&) {
      static RateLimit limit;
      if (limit.Allow()) LogError("cannot start: address space or memory has run out (RLIMIT_AS)");
      return ENOMEM;
    }
    if (const int error = half_started_->HireFirstWorkers()) return error;
    understaffed_.store(true, memory_order_relaxed);
    instance_.store(half_started_, memory_order_release);  // Pairs with IfStarted().
  }
  *control = IfStarted();
  return 0;
}

// These come first in case threads run out on the way.
int TaskControl::HireFirstWorkers() {
  for (WorkerPool* pool : pools_) {
    if (const int error = pool->Resize(1, 1)) return error;
  }
  monitor_.Start();
  MonitorPace::SetStarter([] { half_started_->monitor_.Start(); });
  return 0;
}

void TaskControl::StopWorld() {
  const ErrnoGuard keep_errno;
  if (!MarkWorldStopped()) return;
  TaskControl* control = nullptr;
  {
    const std::lock_guard<std::mutex> lock(g_configuration_mutex);
    control = half_started_;
  }
  if (control != nullptr) {
    control->monitor_.Stop();
    for (WorkerPool* pool : control->pools_) pool->Stop();
  }
  RunStopWorldHandlers();
  if (control != nullptr) {
    for (WorkerPool* pool : control->pools_) pool->JoinAll();
  }
}

// The forking thread carries on as a plain thread, even if it was running a bthread.
void TaskControl::ResetAfterFork() {
  new (&g_configuration_mutex) std::mutex();
  half_started_ = nullptr;
  understaffed_.store(false, memory_order_relaxed);
  instance_.store(nullptr, memory_order_relaxed);
  TaskGroup::SetCurrent(nullptr);
  StackShortage::ResetAfterFork();
}

}  // namespace bthread::internal

void bthread_stop_world() { bthread::internal::TaskControl::StopWorld(); }
