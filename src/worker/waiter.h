// One wait, by a bthread or by a plain thread. Every blocking call in the library is built on it:
//
//   waiter:  Waiter waiter(...);  lock;  Arm();  put it where wakers look;  unlock;  Wait();
//            and unless that returned kWoken:  lock;  take it out if it is still there;  unlock
//   waker:   lock;  take it out;  Claim();  unlock;  and if the claim won:  Resume()
//
// A timeout or an interrupt claims and resumes it in the same way, and WaitState lets only one win.
// Between Arm() and Wait() the waiter must not park.
#pragma once

#include <cstdint>

#include "base/clock.h"
#include "task/wait_reason.h"
#include "task/wait_state.h"
#include "timer/timer_queue.h"
#include "worker/task_group.h"

namespace bthread::internal {

enum class WaitResult : uint8_t { kWoken, kTimedOut, kInterrupted };
enum class Interruptible : bool { kNo, kYes };

class Waiter {
 public:
  // `object` is what a dump shows it waiting on.
  Waiter(WaitReason reason, const void* object, Nanos deadline = kNever,
         Interruptible interruptible = Interruptible::kNo)
      : group_(TaskGroup::Current()),
        task_(group_ == nullptr ? nullptr : group_->running_bthread()),
        object_(object),
        deadline_(deadline),
        reason_(reason),
        parks_(task_ != nullptr && task_->can_park()) {
    if (task_ != nullptr && interruptible == Interruptible::kYes) {
      state_ = &task_->wait;
    } else if (deadline != kNever) {
      state_ = parks_ ? &task_->timer.private_state : &private_state_;
    }
  }
  Waiter(const Waiter&) = delete;
  Waiter& operator=(const Waiter&) = delete;

  // Null for a plain thread.
  TaskMeta* task() const { return task_; }
  bool parks() const { return parks_; }
  bool expired() const { return deadline_ == kExpired; }

  // ---- For the waiter ----

  // False if an interruptible wait found an interrupt pending, and used it up: do not Wait().
  bool Arm() {
    if (state_ == nullptr) return true;
    if (task_ == nullptr || state_ != &task_->wait) {
      state_->ArmPrivate();
      return true;
    }
    task_->waiter = this;
    return state_->Arm();
  }

  // Arm() for an interruptible wait that parks, and that is put in no queue: a waker that knows the
  // bthread's slot and the object finds it with ClaimDirect().
  bool ArmDirect() {
    task_->waiter = this;
    task_->wait_object.set(object_);
    return state_->Arm(WaitState::kDirect);
  }

  // Once only. Leaves errno alone.
  BTHREAD_ALWAYS_INLINE WaitResult Wait() {
    if (BTHREAD_UNLIKELY(!parks_)) {
      BlockThread();
    } else if (deadline_ == kNever) {
      group_->Park(reason_, object_);
    } else {
      ParkWithTimer();
    }
    return result_;
  }

  // ---- For others ----

  // A wait with neither a deadline nor interruption has no rival, and needs no atomic operation.
  bool Claim() { return state_ == nullptr || state_->Claim(); }

  // For any slot, whatever has become of its bthread. The winner of the claim makes it runnable.
  static bool WaitsDirectly(TaskMeta* task, const void* object) {
    return task->wait.LoadDirect() != 0 && task->wait_object.get() == object;
  }
  static bool ClaimDirect(TaskMeta* task, const void* object) {
    for (;;) {
      const uint64_t seen = task->wait.LoadDirect();
      if (seen == 0 || task->wait_object.get() != object) return false;
      if (task->wait.ClaimDirect(seen)) return true;
    }
  }

  // For the winner. The Waiter may be gone as soon as this begins to take effect.
  void Resume(Signal signal = Signal::kNow) {
    BTHREAD_LIKELY(parks_) ? TaskGroup::MakeRunnable(task_, signal) : ResumeThread();
  }
  void ResumeInterrupted();

 private:
  enum : uint32_t { kWaiting, kBlocked, kResumed };

  void ParkWithTimer();
  void BlockThread();
  void ResumeThread();

  TaskGroup* const group_;
  TaskMeta* const task_;
  const void* const object_;
  const Nanos deadline_;
  WaitState* state_ = nullptr;
  WaitState private_state_;  // For a thread that blocks.
  Atomic<uint32_t> thread_futex_{kWaiting};
  const WaitReason reason_;
  const bool parks_;                        // Else it blocks its thread.
  WaitResult result_ = WaitResult::kWoken;  // The winner's to set.
};

}  // namespace bthread::internal
