#include "worker/cancellation.h"

#include "base/check.h"
#include "base/errno_guard.h"
#include "worker/waiter.h"

namespace bthread::internal {

void CancelTarget::Bind(TaskMeta* task) {
  BTHREAD_CHECK(task->cancel_target.get() == nullptr && !shielded());
  task->cancel_target.set(this);
  task->traits |= TaskMeta::kHasExtras | TaskMeta::kCancellable;
  // Release: Add() must not find the wait of the slot's last bthread. A canceller that finds no
  // task at all has set the cause before this bthread's first look.
  task_.store(task, memory_order_release);
}

void CancelTarget::End(TaskMeta* task) {
  task->cancel_target.set(nullptr);
  on_end_(this);
}

void CancelTarget::RaiseShield() {
  shields_.add(1);
  task_.load(memory_order_relaxed)->traits &= ~TaskMeta::kCancellable;
}

bool CancelTarget::DropShield() {
  if (!shielded()) return false;
  shields_.set(shields_.get() - 1);
  if (!shielded()) task_.load(memory_order_relaxed)->traits |= TaskMeta::kCancellable;
  return true;
}

void CancelBatch::Add(CancelTarget* target) {
  TaskMeta* task = target->task_.load(memory_order_acquire);  // Pairs with Bind().
  if (task == nullptr || !task->wait.ClaimCancellable()) return;
  target->next_claimed_ = nullptr;
  *last_link_ = target;
  last_link_ = &target->next_claimed_;
}

CancelBatch::~CancelBatch() {
  if (first_ == nullptr) return;
  // The first signal gets a thief going, and the flush makes sure of the rest.
  for (Signal signal = Signal::kNow; first_ != nullptr; signal = Signal::kLater) {
    const CancelTarget* target = first_;
    first_ = target->next_claimed_;
    if (target->doorbell_ >= 0) {
      const ErrnoGuard keep_errno;
      RaiseEvent(target->doorbell_);
    }
    target->task_.load(memory_order_relaxed)->waiter->ResumeCancelled(signal);
  }
  if (TaskGroup* group = TaskGroup::Current()) group->Flush();
}

}  // namespace bthread::internal
