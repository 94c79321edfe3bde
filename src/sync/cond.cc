// Condition variables.
//
// A waiter can be found before it lets go of the mutex, so no sequence number is needed, and it
// never touches the object again, so that may be destroyed as soon as it has been woken.
//
// Most have one waiter at a time. A bthread that finds no other writes its slot into the object,
// under the protection of the caller's mutex, and is woken through its own WaitState with no lock.
// Nobody erases the slot: it is checked against what that bthread is waiting for now. Later
// arrivals and plain threads go into the WaitQueue, so the direct waiter is always the longest.
// Only a thread with a real-time priority is woken before it.

#include "sync/cond.h"

#include <bthread/bthread.h>

#include "base/opaque.h"
#include "sync/mutex.h"
#include "sync/wait_queue.h"
#include "task/task_table.h"
#include "worker/cancellation.h"

namespace bthread::internal {
namespace {

struct CondAttributes {
  clockid_t clock;
};
static_assert(CLOCK_REALTIME == 0, "an all-zero object has the default clock");

bool IsValidClock(clockid_t clock) { return clock == CLOCK_REALTIME || clock == CLOCK_MONOTONIC; }

class Cond {
 public:
  static Cond* From(bthread_cond_t* cond) { return Unwrap<Cond>(cond); }

  void Init(clockid_t clock) {
    direct_.set(0);
    may_have_queue_.set(false);
    may_have_priority_.set(false);
    clock_ = static_cast<uint8_t>(clock);
  }
  clockid_t clock() const { return clock_; }

  BTHREAD_ALWAYS_INLINE int Wait(Mutex* mutex, Nanos deadline,
                                 Cancellable cancellable = Cancellable::kNo) {
    uint32_t depth = 0;
    if (const int error = mutex->PrepareToWait(&depth)) return error;
    QueuedWaiter waiter(WaitReason::kCondition, this, deadline, Interruptible::kYes);
    if (cancellable == Cancellable::kYes) waiter.AllowCancellation();
    const bool direct = waiter.parks() && !waiter.expired() && IsVacant();
    const WaitResult result = BTHREAD_LIKELY(direct)
                                  ? WaitDirectly(&waiter, mutex)
                                  : WaitInQueue(&waiter, [mutex] { mutex->Unlock(); });
    mutex->RelockAfterWait(depth);
    return ErrorOf(result);
  }

  template <typename Unlock>
  BTHREAD_NOINLINE WaitResult WaitInQueue(QueuedWaiter* waiter, Unlock unlock) {
    waiter->RankByPriority();
    WaitQueue queue(this);
    may_have_queue_.set(true);
    if (waiter->priority != 0) may_have_priority_.set(true);
    return queue.Wait(waiter, false, unlock);
  }

  // Neither touches the object once it has resumed a waiter.
  void WakeOne() {
    if (BTHREAD_UNLIKELY(may_have_priority_.get()) && WakeByPriority()) return;
    if (TaskMeta* task = ClaimDirect()) return TaskGroup::MakeRunnable(task, Signal::kNow);
    if (may_have_queue_.get()) WakeQueued(1);
  }
  void WakeAll() {
    TaskMeta* task = ClaimDirect();
    if (may_have_queue_.get()) WakeQueued(SIZE_MAX);
    if (task != nullptr) TaskGroup::MakeRunnable(task, Signal::kNow);
  }

 private:
  TaskMeta* DirectSlot() const {
    const uint32_t direct = direct_.get();
    return direct == 0 || g_task_table.IsInherited(direct - 1) ? nullptr
                                                               : g_task_table.At(direct - 1);
  }

  bool IsVacant() const {
    TaskMeta* task = DirectSlot();
    return !may_have_queue_.get() && (task == nullptr || !Waiter::WaitsDirectly(task, this));
  }

  TaskMeta* ClaimDirect() const {
    TaskMeta* task = DirectSlot();
    return task != nullptr && Waiter::ClaimDirect(task, this) ? task : nullptr;
  }

  BTHREAD_ALWAYS_INLINE WaitResult WaitDirectly(Waiter* waiter, Mutex* mutex) {
    direct_.set(waiter->task()->slot + 1);
    const bool armed = waiter->ArmDirect();
    mutex->Unlock();
    return BTHREAD_LIKELY(armed) ? waiter->Wait() : waiter->refusal();
  }

  BTHREAD_NOINLINE void WakeQueued(size_t limit) {
    WaitQueue queue(this);
    queue.WakeUpTo(limit);
    if (queue.empty()) may_have_queue_.set(false);
  }

  BTHREAD_NOINLINE bool WakeByPriority() {
    WaitQueue queue(this);
    while (!queue.empty() && queue.front()->priority != 0) {
      if (queue.Wake(queue.front())) return true;
    }
    may_have_priority_.set(false);
    return false;
  }

  // A signaller that must find a waiter has held the mutex since that waiter wrote these, so they
  // need no ordering.
  Relaxed<uint32_t> direct_;  // The slot, plus 1, of the last bthread to wait directly; or 0.
  // Written under the queue's lock. Either may be set with no such waiter there.
  Relaxed<bool> may_have_queue_;
  Relaxed<bool> may_have_priority_;
  uint8_t clock_;
};

}  // namespace

clockid_t ClockOf(bthread_cond_t* cond) { return Cond::From(cond)->clock(); }

int WaitCancellably(bthread_cond_t* cond, Mutex* mutex, Nanos deadline) {
  return Cond::From(cond)->Wait(mutex, deadline, Cancellable::kYes);
}

int WaitCancellably(bthread_cond_t* cond, const std::function<void()>& unlock, Nanos deadline) {
  QueuedWaiter waiter(WaitReason::kCondition, cond, deadline, Interruptible::kYes);
  waiter.AllowCancellation();
  return ErrorOf(Cond::From(cond)->WaitInQueue(&waiter, std::cref(unlock)));
}

}  // namespace bthread::internal

using namespace bthread::internal;

int bthread_condattr_init(bthread_condattr_t* attr) {
  if (attr == nullptr) return EINVAL;
  *attr = {};
  return 0;
}

int bthread_condattr_destroy(bthread_condattr_t* attr) { return attr == nullptr ? EINVAL : 0; }

int bthread_condattr_setclock(bthread_condattr_t* attr, int clock) {
  if (attr == nullptr || !IsValidClock(clock)) return EINVAL;
  Unwrap<CondAttributes>(attr)->clock = clock;
  return 0;
}

int bthread_condattr_getclock(const bthread_condattr_t* attr, int* clock) {
  if (attr == nullptr || clock == nullptr) return EINVAL;
  *clock = Unwrap<const CondAttributes>(attr)->clock;
  return 0;
}

int bthread_cond_init(bthread_cond_t* cond, const bthread_condattr_t* attr) {
  const clockid_t clock =
      attr == nullptr ? CLOCK_REALTIME : Unwrap<const CondAttributes>(attr)->clock;
  if (cond == nullptr || !IsValidClock(clock)) return EINVAL;
  Cond::From(cond)->Init(clock);
  return 0;
}

int bthread_cond_destroy(bthread_cond_t* cond) { return cond == nullptr ? EINVAL : 0; }

int bthread_cond_signal(bthread_cond_t* cond) {
  if (cond == nullptr) return EINVAL;
  Cond::From(cond)->WakeOne();
  return 0;
}

int bthread_cond_broadcast(bthread_cond_t* cond) {
  if (cond == nullptr) return EINVAL;
  Cond::From(cond)->WakeAll();
  return 0;
}

int bthread_cond_wait(bthread_cond_t* cond, bthread_mutex_t* mutex) {
  if (cond == nullptr || mutex == nullptr) return EINVAL;
  return Cond::From(cond)->Wait(Mutex::From(mutex), kNever);
}

int bthread_cond_clockwait(bthread_cond_t* cond, bthread_mutex_t* mutex, int clock,
                           const timespec* abstime) {
  if (cond == nullptr || mutex == nullptr || !IsValidClock(clock) || !IsValidTime(abstime)) {
    return EINVAL;
  }
  return Cond::From(cond)->Wait(Mutex::From(mutex), ToDeadline(abstime, clock));
}

int bthread_cond_timedwait(bthread_cond_t* cond, bthread_mutex_t* mutex, const timespec* abstime) {
  return cond == nullptr ? EINVAL
                         : bthread_cond_clockwait(cond, mutex, Cond::From(cond)->clock(), abstime);
}

int bthread_cond_wait_cancellable(bthread_cond_t* cond, bthread_mutex_t* mutex,
                                  const timespec* abstime) {
  if (cond == nullptr || mutex == nullptr || !IsValidTime(abstime)) return EINVAL;
  if (RefuseIfCancelled()) return ECANCELED;
  return WaitCancellably(cond, Mutex::From(mutex), ToDeadline(abstime, ClockOf(cond)));
}
