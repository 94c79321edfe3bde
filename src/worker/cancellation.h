// How a bthread is cancelled. Scopes are built on this, and anything else that cancels can be.
//
// A CancelSource says whether, and why. A CancelTarget ties one bthread to a source for life. A
// call that can be cancelled asks RefuseIfCancelled() before it has any effect, and if it has to
// wait, uses Waiter::AllowCancellation(). A canceller is then one more rival for the wait, so a
// call that a waker has claimed completes, and one that the canceller has claimed has done nothing.
//
// No wait is missed, because each side writes before it reads what the other writes:
//
//   waiter:     arm the wait;   fence;  if there is a cause, claim the wait itself
//   canceller:  set the cause;  fence;  claim each target's wait if it is armed
//
// A deadline has no timer of its own. It bounds each cancellable wait, and is compared with the
// clock whenever a call asks. So it costs nothing to set or drop, and it also reaches a bthread
// that never parks, on a pool that is too busy to fire timers.
#pragma once

#include <algorithm>
#include <cerrno>
#include <cstdint>

#include "base/atomic.h"
#include "base/clock.h"
#include "base/compiler.h"
#include "worker/task_group.h"

namespace bthread::internal {

// A dump may read a source or a target that has just been given up, so both must live in memory
// that stays mapped, such as a SlotPool's.
class CancelSource {
 public:
  // What deadline() makes of kExpired, which to a Waiter would mean a plain time-out.
  static constexpr Nanos kPassedAtReset = kExpired + 1;

  // Before any target refers to it. `id` is what a dump calls it, or 0 if it is no scope.
  void Reset(uint64_t id, Nanos deadline, int cause) {
    id_.set(id);
    deadline_.set(std::max(deadline, kPassedAtReset));
    cause_.store(cause, memory_order_relaxed);
  }

  uint64_t id() const { return id_.get(); }
  Nanos deadline() const { return deadline_.get(); }

  // 0, ECANCELED or ETIMEDOUT; the first cause lasts. Acquire: pairs with SetCause().
  int cause() const { return cause_.load(memory_order_acquire); }

  // The same, after a look at the clock.
  int Poll() {
    if (cause() == 0 && deadline() != kNever && Now() >= deadline()) Expire();
    return cause();
  }

  // For whoever finds that the deadline has passed. Other targets find that out for themselves.
  void Expire() { SetCause(ETIMEDOUT); }

  // True if this is the first cause. The caller must then add every target to a CancelBatch.
  bool Cancel() {
    if (Poll() != 0 || !SetCause(ECANCELED)) return false;
    FullFenceAfterRmw();  // Pairs with the fence in Waiter::ArmCancellable().
    return true;
  }

 private:
  // Release: a bthread that finds itself cancelled sees what the canceller did before.
  bool SetCause(int cause) {
    int none = 0;
    return cause_.compare_exchange_strong(none, cause, memory_order_release, memory_order_relaxed);
  }

  Atomic<int> cause_;
  Relaxed<Nanos> deadline_;
  Relaxed<uint64_t> id_;
};

class CancelTarget {
 public:
  // Runs on the bthread's stack once it has ended, before its slot is freed. It must not park.
  using EndHandler = void (*)(CancelTarget*);

  void Reset(CancelSource* its_source, EndHandler on_end) {
    source_.set(its_source);
    task_.store(nullptr, memory_order_relaxed);
    on_end_ = on_end;
    shields_.set(0);
    doorbell_ = -1;
  }

  CancelSource* source() const { return source_.get(); }
  EndHandler end_handler() const { return on_end_; }
  bool shielded() const { return shields_.get() != 0; }

  // For the starter, before the bthread can run.
  void Bind(TaskMeta* task);
  // For the scheduler.
  void End(TaskMeta* task);

  // ---- For the bthread itself ----

  // Shields nest, and while there is one the bthread is as good as no target. Dropping one that is
  // not there returns false.
  void RaiseShield();
  bool DropShield();

  // For a bthread that blocks its thread in poll(): an eventfd that the winning canceller writes
  // to, or -1. It may change only while no wait is armed.
  void set_doorbell(int fd) { doorbell_ = fd; }

 private:
  friend class CancelBatch;

  Relaxed<CancelSource*> source_;
  Atomic<TaskMeta*> task_;  // Null until Bind().
  EndHandler on_end_;
  CancelTarget* next_claimed_;  // In a CancelBatch.
  Relaxed<uint32_t> shields_;
  int doorbell_;
};

// Ends the cancellable waits of targets whose source has been cancelled. It resumes them only when
// it goes out of scope, so that they do not run into the lock under which they were added.
class CancelBatch {
 public:
  CancelBatch() = default;
  ~CancelBatch();
  CancelBatch(const CancelBatch&) = delete;
  CancelBatch& operator=(const CancelBatch&) = delete;

  // The caller keeps the target's EndHandler from returning meanwhile.
  void Add(CancelTarget* target);

 private:
  CancelTarget* first_ = nullptr;
  CancelTarget** last_link_ = &first_;
};

// The calling bthread's target; null if it has none or is shielded, and in a plain thread.
inline CancelTarget* ExposedTarget() {
  const TaskMeta* task = CurrentTask();
  return task == nullptr || BTHREAD_LIKELY(!task->cancellable()) ? nullptr
                                                                 : task->cancel_target.get();
}

// 0, ECANCELED or ETIMEDOUT.
inline int CallersCancelCause() {
  const CancelTarget* target = ExposedTarget();
  return target == nullptr ? 0 : target->source()->Poll();
}
inline bool CallerIsCancelled() { return BTHREAD_UNLIKELY(CallersCancelCause() != 0); }

// For the start of a call that can be cancelled; if true, the call fails. Code that ignores the
// error, such as a loop that polls a flag between sleeps, would from then on never park. So a
// refused call spends budget, as one does that succeeds at once.
inline bool RefuseIfCancelled() {
  if (!CallerIsCancelled()) return false;
  SpendBudget();
  return true;
}

}  // namespace bthread::internal
