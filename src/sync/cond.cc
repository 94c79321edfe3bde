// Condition variables. A waiter is in the queue before it lets go of the mutex, so no sequence
// number is needed, and it never touches the object again, so that may be destroyed once woken.

#include <bthread/bthread.h>

#include "base/opaque.h"
#include "sync/mutex.h"
#include "sync/wait_queue.h"

namespace bthread::internal {
namespace {

struct CondAttributes {
  clockid_t clock;
};
static_assert(CLOCK_REALTIME == 0, "an all-zero object has the default clock");

bool IsValidClock(clockid_t clock) { return clock == CLOCK_REALTIME || clock == CLOCK_MONOTONIC; }

struct Cond {
  static Cond* From(bthread_cond_t* cond) { return Unwrap<Cond>(cond); }

  BTHREAD_ALWAYS_INLINE int Wait(Mutex* mutex, Nanos deadline) {
    uint32_t depth = 0;
    if (const int error = mutex->PrepareToWait(&depth)) return error;
    QueuedWaiter waiter(WaitReason::kCondition, this, deadline, Interruptible::kYes);
    WaitQueue queue(this);
    may_have_waiters.set(true);
    const WaitResult result = queue.Wait(&waiter, false, [mutex] { mutex->Unlock(); });
    mutex->RelockAfterWait(depth);
    return result == WaitResult::kTimedOut ? ETIMEDOUT : 0;
  }

  // Written under the queue's lock. It may be set with nobody waiting, after a timeout. A signaller
  // that must find a waiter has held the mutex since that waiter set it, so it needs no ordering.
  Relaxed<bool> may_have_waiters;
  clockid_t clock;
};

}  // namespace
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
  Cond::From(cond)->may_have_waiters.set(false);
  Cond::From(cond)->clock = clock;
  return 0;
}

int bthread_cond_destroy(bthread_cond_t* cond) { return cond == nullptr ? EINVAL : 0; }

int bthread_cond_signal(bthread_cond_t* cond) {
  if (cond == nullptr) return EINVAL;
  if (!Cond::From(cond)->may_have_waiters.get()) return 0;
  WaitQueue queue(cond);
  queue.WakeOne();
  if (queue.empty()) Cond::From(cond)->may_have_waiters.set(false);
  return 0;
}

int bthread_cond_broadcast(bthread_cond_t* cond) {
  if (cond == nullptr) return EINVAL;
  if (!Cond::From(cond)->may_have_waiters.get()) return 0;
  WaitQueue queue(cond);
  Cond::From(cond)->may_have_waiters.set(false);
  queue.WakeAll();
  return 0;
}

int bthread_cond_wait(bthread_cond_t* cond, bthread_mutex_t* mutex) {
  if (cond == nullptr || mutex == nullptr) return EINVAL;
  return Cond::From(cond)->Wait(Mutex::From(mutex), kNever);
}

int bthread_cond_clockwait(bthread_cond_t* cond, bthread_mutex_t* mutex, int clock,
                           const timespec* abstime) {
  if (cond == nullptr || mutex == nullptr || !IsValidClock(clock) || !IsValidTime(abstime))
    return EINVAL;
  return Cond::From(cond)->Wait(Mutex::From(mutex), ToDeadline(abstime, clock));
}

int bthread_cond_timedwait(bthread_cond_t* cond, bthread_mutex_t* mutex, const timespec* abstime) {
  return cond == nullptr ? EINVAL
                         : bthread_cond_clockwait(cond, mutex, Cond::From(cond)->clock, abstime);
}
