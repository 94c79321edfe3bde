#include "queue/queue_chores.h"

#include <bthread/unstable.h>

#include "base/lifecycle.h"
#include "base/monitor_pace.h"
#include "pool/task_control.h"
#include "queue/execution_queue.h"

namespace bthread::internal {
namespace {

constexpr Nanos kChorePeriod = kSecond * 3 / 4;
constexpr size_t kBytesWorthAThread = size_t{4} << 20;

Atomic<bool> g_retry_wanted{false};
Atomic<bool> g_timer_armed{false};

// Returns whether to come again. A retry that fails asks for that itself.
bool DoChores() {
  // Acquire: pairs with RequestRetry(), so that the scan sees the queue that stalled.
  if (g_retry_wanted.exchange(false, memory_order_acquire)) QueueCore::RetryStalled();
  return TaskStore::Trim();
}

void ArmTimer() {
  // Both sides exchange: either the request arms a timer, or the one that is firing sees its cause.
  if (g_timer_armed.exchange(true, memory_order_acq_rel)) return;
  const auto fire = [](void* /*arg*/) {
    g_timer_armed.exchange(false, memory_order_acq_rel);
    if (DoChores()) ArmTimer();
  };
  bthread_timer_t timer = 0;
  const timespec when = ToTimespec(ReadClock(CLOCK_REALTIME) + kChorePeriod);
  if (bthread_timer_add(&timer, when, fire, nullptr) != 0) {
    g_timer_armed.store(false, memory_order_relaxed);
  }
}

BTHREAD_AT_LOAD void Subscribe() {
  AtHousekeeping(DoChores);
  AtForkInChild([] { g_timer_armed.store(false, memory_order_relaxed); });
}

}  // namespace

void RequestTrim(size_t pool_bytes) {
  if (TaskControl::IfStarted() != nullptr) {
    MonitorPace::RequestHousekeeping();
  } else if (pool_bytes >= kBytesWorthAThread && !g_timer_armed.load(memory_order_relaxed)) {
    ArmTimer();
  }
}

void RequestRetry() {
  g_retry_wanted.store(true, memory_order_release);
  FullFence();  // Either we see that the monitor has taken up earlier requests, or it sees this.
  MonitorPace::RequestHousekeeping();
  if (TaskControl::IfStarted() == nullptr) ArmTimer();
}

}  // namespace bthread::internal
