#include "sched/poller_seat.h"

#include "base/lifecycle.h"
#include "sched/task_control.h"

namespace bthread::internal {
namespace {

BTHREAD_AT_LOAD void Subscribe() { AtForkInChild(PollerSeat::Leave); }

}  // namespace

void PollerSeat::RequestSitter() {
  // Against the fence of a worker that leaves the seat, or goes to sleep, and then looks for work.
  FullFence();
  TaskControl* control = TaskControl::IfStarted();
  if (control == nullptr || !WantsSitter()) return;
  for (WorkerPool* pool : control->pools()) {
    if (pool->lot().searching() + pool->lot().asleep() == 0) continue;
    pool->lot().NotifyFenced();
    return;
  }
}

}  // namespace bthread::internal
