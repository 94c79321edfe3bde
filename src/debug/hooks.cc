// Hands the scheduler's events to the tools. The hooks that only one tool wants are defined there.

#include "worker/hooks.h"

#include "debug/deadlock.h"
#include "debug/debugger_layout.h"
#include "debug/dump_signal.h"
#include "debug/inspector.h"
#include "debug/stack_overflow.h"
#include "debug/timeline.h"
#include "debug/worker_marks.h"
#include "debug/worker_record.h"

namespace bthread::internal {

void OnRuntimeStart() {
  PublishDebuggerLayout();
  WatchForStackOverflow();
  ResumeDumpSignal();
  ResumeDeadlockDetection();
}

void OnWorkerStart(TaskGroup* group) {
  WorkerRecord::Attach(group);
  StartWatchingWorker();
  MarkWorkerThread(group);
}

void OnWorkerStop(TaskGroup* group) {
  UnmarkWorkerThread();
  StopWatchingWorker();
  WorkerRecord::Detach(group);
}

void OnOwnThreadStart() { StartWatchingWorker(); }
void OnOwnThreadStop() { StopWatchingWorker(); }

void OnSwitch(TaskGroup* /*group*/, TaskMeta* from, TaskMeta* to) {
  if (to != nullptr) Inspector::WaitWhileHeld(to);
  WorkerRecord* worker = WorkerRecord::Current();
  if (worker == nullptr) return;
  if (to != nullptr && to->ready_at.get() != 0) worker->AddDelay(Now() - to->ready_at.get());
  RecordSwitch(worker, from);
}

void OnTaskEnd(TaskGroup* /*group*/, TaskMeta* task) {
  if (WorkerRecord* worker = WorkerRecord::Current()) RecordEnd(worker, task);
}

}  // namespace bthread::internal
