// One wait, by a bthread or by a plain thread. Every blocking call in the library is built on it:
//
//   waiter:  Waiter waiter(...);  lock;  Arm();  put it where wakers look;  unlock;  Wait();
//            and unless that returned kWoken:  lock;  take it out if it is still there;  unlock
//   waker:   lock;  take it out;  Claim();  unlock;  and if the claim won:  Resume()
//
// A timeout, an interrupt or a cancellation claims and resumes it in the same way, and WaitState
// lets only one win. Between Arm() and Wait() the waiter must not park.
#pragma once

#include <cerrno>
#include <cstdint>

#include "base/clock.h"
#include "task/wait_reason.h"
#include "task/wait_state.h"
#include "timer/timer_queue.h"
#include "worker/task_group.h"

namespace bthread::internal {

enum class WaitResult : uint8_t { kWoken, kTimedOut, kInterrupted, kCancelled };
enum class Interruptible : bool { kNo, kYes };
enum class Cancellable : bool { kNo, kYes };

// The error number for how a wait ended. An interrupt counts as a wake-up.
inline int ErrorOf(WaitResult result) {
  if (result == WaitResult::kCancelled) return ECANCELED;
  return result == WaitResult::kTimedOut ? ETIMEDOUT : 0;
}

// A plain thread has no TaskMeta, and so cannot be cancelled, unless it lends its cancellable waits
// one that is bound to a CancelTarget. These are the calling thread's; null for none.
TaskMeta* ThreadsStandIn();
void SetThreadsStandIn(TaskMeta* stand_in);

class Waiter {
 public:
  // `object` is what a dump shows it waiting on.
  Waiter(WaitReason reason, const void* object, Nanos deadline = kNever,
         Interruptible interruptible = Interruptible::kNo)
      : group_(TaskGroup::Current()),
        task_(BTHREAD_UNLIKELY(group_ == nullptr) ? TaskOnOwnThread() : group_->running_bthread()),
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
  // A stand-in that puts `principal`, which expects rival wakers, in one more queue. It is only
  // ever claimed and resumed.
  explicit Waiter(Waiter* principal)
      : group_(principal->group_),
        task_(principal->task_),
        object_(principal->object_),
        deadline_(principal->deadline_),
        state_(principal->state_),
        principal_(principal),
        reason_(principal->reason_),
        parks_(principal->parks_) {}
  Waiter(const Waiter&) = delete;
  Waiter& operator=(const Waiter&) = delete;

  // Null for a plain thread.
  TaskMeta* task() const { return task_; }
  bool parks() const { return parks_; }
  bool expired() const { return deadline_ == kExpired; }

  // ---- For the waiter ----

  // These two come before Arm(). The first lets cancellation end the wait: see cancellation.h.
  void AllowCancellation() {
    if (BTHREAD_UNLIKELY(task_ == nullptr)) task_ = ThreadsStandIn();
    if (task_ != nullptr && BTHREAD_UNLIKELY(task_->cancellable())) BecomeCancellable();
  }
  // For a wait whose wakers do not all hold the same lock.
  void ExpectRivalWakers() {
    if (state_ == nullptr) state_ = &private_state_;
  }

  // False if the wait is cancelled already, or has found an interrupt pending and used it up. Then
  // do not Wait(), but ask refusal().
  bool Arm() {
    if (state_ == nullptr) return true;
    if (task_ == nullptr || state_ != &task_->wait) {
      state_->ArmPrivate();
      return true;
    }
    task_->waiter = this;
    return BTHREAD_LIKELY(kind_ == 0) ? state_->Arm() : ArmCancellable(kind_);
  }

  // Arm() for an interruptible wait that parks, and that is put in no queue: a waker that knows the
  // bthread's slot and the object finds it with ClaimDirect().
  bool ArmDirect() {
    task_->waiter = this;
    task_->wait_object.set(object_);
    return BTHREAD_LIKELY(kind_ == 0) ? state_->Arm(WaitState::kDirect)
                                      : ArmCancellable(kind_ | WaitState::kDirect);
  }

  WaitResult refusal() const {
    return result_ == WaitResult::kCancelled ? result_ : WaitResult::kInterrupted;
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

  // A wait that only one waker can end has no rival, and needs no atomic operation.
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
  void ResumeCancelled(Signal signal);

 private:
  enum : uint32_t { kWaiting, kBlocked, kResumed };

  void BecomeCancellable();
  bool ArmCancellable(uint64_t kind);
  void NoteTimeIsUp();
  void ParkWithTimer();
  void BlockThread();
  void ResumeThread();

  TaskGroup* const group_;
  TaskMeta* task_;
  const void* const object_;
  Nanos deadline_;
  WaitState* state_ = nullptr;
  Waiter* const principal_ = nullptr;  // Of a stand-in.
  WaitState private_state_;            // For a wait that no TaskTimer has to find.
  Atomic<uint32_t> thread_futex_{kWaiting};
  const WaitReason reason_;
  const bool parks_;  // Else it blocks its thread.
  uint8_t kind_ = 0;  // WaitState's bits for a cancellable wait; 0 for any other.
  WaitResult result_ = WaitResult::kWoken;  // The winner's to set.
};

}  // namespace bthread::internal
