#include "worker/waiter.h"

#include "base/check.h"
#include "base/platform.h"
#include "worker/cancellation.h"

namespace bthread::internal {

static BTHREAD_THREAD_LOCAL TaskMeta* tls_stand_in = nullptr;

BTHREAD_NOINLINE TaskMeta* ThreadsStandIn() {
  BTHREAD_READS_THREAD_STATE();
  return tls_stand_in;
}

BTHREAD_NOINLINE void SetThreadsStandIn(TaskMeta* stand_in) { tls_stand_in = stand_in; }

void Waiter::BecomeCancellable() {
  kind_ = WaitState::kCancellable | (state_ == &task_->wait ? 0 : WaitState::kUninterruptible);
  state_ = &task_->wait;
  deadline_ = std::min(deadline_, task_->cancel_target.get()->source()->deadline());
}

bool Waiter::ArmCancellable(uint64_t kind) {
  BTHREAD_CHECK(task_->cancellable() && state_ == &task_->wait);
  if (!state_->Arm(kind)) return false;
  FullFenceAfterRmw();  // Pairs with the fence in CancelSource::Cancel().
  // If the claim is lost, its winner is about to resume us, and we must wait for that.
  if (task_->cancel_target.get()->source()->cause() == 0 || !Claim()) return true;
  result_ = WaitResult::kCancelled;
  return false;
}

void Waiter::NoteTimeIsUp() {
  result_ = WaitResult::kTimedOut;
  if (BTHREAD_LIKELY(kind_ == 0)) return;
  CancelSource* source = task_->cancel_target.get()->source();
  if (deadline_ != source->deadline()) return;
  source->Expire();
  result_ = WaitResult::kCancelled;
}

void Waiter::ParkWithTimer() {
  TaskTimer& timer = task_->timer;
  timer.deadline = deadline_;
  timer.task_slot = task_->slot;
  timer.claims_private_state = state_ == &timer.private_state;
  timer.won = false;
  group_->timers().Add(&timer);
  group_->AnnounceWait();
  group_->Park(reason_, object_);
  if (timer.won) {
    NoteTimeIsUp();
  } else {
    TimerQueue::Cancel(&timer);
  }
}

void Waiter::BlockThread() {
  if (group_ != nullptr) group_->Flush();  // Other workers must run what this one has queued.
  if (task_ != nullptr) {
    task_->wait_reason.set(reason_);
    task_->wait_object.set(object_);
  }
  Nanos until = deadline_;
  uint32_t word = kWaiting;
  // Acquire, here and below: pairs with ResumeThread().
  if (thread_futex_.compare_exchange_strong(word, kBlocked, memory_order_acquire)) {
    while (thread_futex_.load(memory_order_acquire) != kResumed) {
      if (FutexWait(&thread_futex_, kBlocked, until)) continue;
      if (Claim()) {
        NoteTimeIsUp();
        break;
      }
      until = kNever;  // The winner is about to resume us, and needs this object until then.
    }
  }
  if (task_ != nullptr) task_->wait_reason.set(WaitReason::kNone);
}

void Waiter::ResumeThread() {
  Atomic<uint32_t>* futex = &(principal_ != nullptr ? principal_ : this)->thread_futex_;
  if (futex->exchange(kResumed, memory_order_release) == kBlocked) FutexWake(futex);
}

void Waiter::ResumeInterrupted() {
  result_ = WaitResult::kInterrupted;
  Resume();
}

void Waiter::ResumeCancelled(Signal signal) {
  result_ = WaitResult::kCancelled;
  Resume(signal);
}

}  // namespace bthread::internal
