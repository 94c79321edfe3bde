#include "worker/waiter.h"

#include "base/platform.h"

namespace bthread::internal {

void Waiter::ParkWithTimer() {
  TaskTimer& timer = task_->timer;
  timer.deadline = deadline_;
  timer.task_slot = task_->slot;
  timer.rival = state_;
  timer.won = false;
  group_->timers().Add(&timer);
  group_->AnnounceWait();
  group_->Park(reason_, object_);
  if (timer.won) {
    result_ = WaitResult::kTimedOut;
  } else {
    TimerQueue::Cancel(&timer);
  }
}

void Waiter::BlockThread() {
  if (task_ != nullptr) {  // A PTHREAD-stack bthread: other workers must run what it has queued.
    group_->Flush();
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
        result_ = WaitResult::kTimedOut;
        break;
      }
      until = kNever;  // The winner is about to resume us, and needs this object until then.
    }
  }
  if (task_ != nullptr) task_->wait_reason.set(WaitReason::kNone);
}

void Waiter::ResumeThread() {
  Atomic<uint32_t>* futex = &thread_futex_;
  if (futex->exchange(kResumed, memory_order_release) == kBlocked) FutexWake(futex);
}

void Waiter::ResumeInterrupted() {
  result_ = WaitResult::kInterrupted;
  Resume();
}

}  // namespace bthread::internal
