// What the holder of an ExecutionQueue's turn does with it: find a consumer, or be one.

#include <algorithm>
#include <exception>

#include "base/errno_guard.h"
#include "base/lifecycle.h"
#include "base/log.h"
#include "base/scope_exit.h"
#include "queue/batch_cursor.h"
#include "queue/execution_queue.h"
#include "queue/queue_chores.h"
#include "queue/resident_thread.h"
#include "sync/wait_queue.h"

namespace bthread::internal {

// Passes the turn on. The queue may be gone by the time it returns.
void QueueCore::HandOver() {
  if (!inherited() && !StartConsumer()) Stall();
}

bool QueueCore::StartConsumer() {
  if (resident_ != nullptr && resident_->Post()) return true;
  return (executor_ != nullptr && SubmitToExecutor()) || StartBthread();
}

bool QueueCore::SubmitToExecutor() {
  const ErrnoGuard keep_errno;
  // noexcept: if the executor runs this at once, the consumer's exception must not reach the
  // handler below, where it would pass for a refusal.
  const auto consume = [](void* self) noexcept -> void* {
    static_cast<QueueCore*>(self)->Consume(Host::kGuest);
    return nullptr;
  };
  static RateLimit limit;
  try {
    const int result = executor_->submit(consume, this);
    if (result == 0) return true;
    if (limit.Allow()) {
      LogWarning("an ExecutionQueue's executor returned %d: a bthread stands in for it", result);
    }
  } catch (const std::exception& error) {
    if (limit.Allow()) {
      LogWarning("an ExecutionQueue's executor threw \"%s\": a bthread stands in for it",
                 error.what());
    }
  }
  return false;
}

// If it fails, the scheduler has said why.
bool QueueCore::StartBthread() {
  const auto consume = [](void* self) -> void* {
    static_cast<QueueCore*>(self)->Consume(Host::kBthread);
    return nullptr;
  };
  const bthread_attr_t attr = attr_;  // The consumer may end the queue before the start returns.
  bthread_t tid = 0;
  return bthread_start_background(&tid, &attr, consume, this) == 0;
}

// The tasks stay where they are, for the next producer, a joiner or a retry to deal with.
void QueueCore::Stall() {
  state_.Stall();
  WaitQueue(this).WakeAll();
  if (!WorldStopped()) RequestRetry();
}

// A consumer that never runs dry must let others have its worker. It does so by the clock: yielding
// after every batch would give it only one batch for each round of the whole run queue.
void QueueCore::Consume(Host host) {
  constexpr Nanos kSlice = 100 * kMicrosecond;
  // For any way out that keeps the turn, such as bthread_exit() in the user's code.
  ScopeExit hand_over([this, host] {
    if (host == Host::kResident) resident_->RequestStop();
    HandOver();
  });
  Nanos slice_end = kNever;
  QueueState::Next next = QueueState::Next::kAgain;
  while (next == QueueState::Next::kAgain) {
    if (inherited()) return;
    Backlog* backlog = CollectTasks();
    if (backlog == nullptr) {
      next = state_.Rest();
    } else if (const Nanos now = Now(); now < slice_end) {
      slice_end = std::min(slice_end, now + kSlice);
      RunBatch(backlog);
    } else {
      if (!GiveWay(host)) return;
      slice_end = kNever;
    }
  }
  hand_over.Dismiss();
  if (next == QueueState::Next::kIdle) return;
  const ScopeExit destroy([this] { Destroy(); });
  Call(nullptr, nullptr);
}

// Returns the backlog to run next, or null.
Backlog* QueueCore::CollectTasks() {
  // In this order, so that no ordinary task is seen without the urgent ones sent before it.
  ordinary_inbox_.MoveTo(&ordinary_backlog_);
  urgent_inbox_.MoveTo(&urgent_backlog_);
  if (!urgent_backlog_.empty()) return &urgent_backlog_;
  return ordinary_backlog_.empty() ? nullptr : &ordinary_backlog_;
}

// Between slices. False if the way to give way is to end, and hand the turn over.
bool QueueCore::GiveWay(Host host) {
  if (host == Host::kResident) return !WorldStopped();
  const TaskMeta* task = CurrentTask();
  if (task == nullptr) return true;
  if (!task->can_park()) return host != Host::kBthread;
  bthread_yield();
  return true;
}

void QueueCore::RunInPlace(TaskNode* node) {
  const ErrnoGuard keep_errno;
  const ScopeExit leave([this] {
    if (state_.Rest() != QueueState::Next::kIdle) HandOver();
  });
  ordinary_backlog_.PushBack(node);
  RunBatch(&ordinary_backlog_);
}

void QueueCore::RunBatch(Backlog* backlog) {
  BatchCursor batch(backlog, backlog == &urgent_backlog_ ? nullptr : &urgent_inbox_);
  const ScopeExit close([&] {
    batch.Close([this](TaskNode* node) {
      if (consumer_.destroy_task != nullptr) consumer_.destroy_task(node->task);
      store_.Free(node);
    });
  });
  if (void* first = batch.First()) {
    Call(reinterpret_cast<header_detail::QueueBatch*>(&batch), first);
  }
}

void QueueCore::Call(header_detail::QueueBatch* batch, void* first) {
  caller_.set(CallerIdentity());
  const ScopeExit leave([this] { caller_.set(nullptr); });
  consumer_.call(consumer_.execute, consumer_.meta, batch, first);
}

// An address that is the calling bthread's or plain thread's alone.
const void* QueueCore::CallerIdentity() {
  const TaskMeta* task = CurrentTask();
  return task != nullptr ? static_cast<const void*>(task) : &errno;
}

}  // namespace bthread::internal
