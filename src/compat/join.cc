// Thread ids, and joining and detaching by them.

#include "sync/join.h"

#include "compat/compat.h"
#include "compat/main_thread.h"
#include "task/task_table.h"

namespace bthread::internal {
namespace {

pthread_t Self() {
  const bthread_t id = bthread_self();
  return id != INVALID_BTHREAD ? id : pthread_self() | kPlainThreadBit;
}

// The error for a bthread with no result to take: it is detached, or has been joined.
int NotJoinable(bthread_t id) { return WasIssued(id) ? EINVAL : ESRCH; }

int JoinPlainThread(pthread_t glibc_id, void** result, Nanos deadline) {
  if (glibc_id == MainThread()) return JoinMainThread(result, deadline);
  if (deadline == kNever) return pthread_join(glibc_id, result);
  const timespec abstime = OnRealtimeClock(CLOCK_MONOTONIC, ToTimespec(deadline));
  return pthread_timedjoin_np(glibc_id, result, &abstime);
}

int Join(pthread_t id, void** result, Nanos deadline) {
  if (id == Self()) return EDEADLK;
  if (IsPlainThread(id)) return JoinPlainThread(GlibcId(id), result, deadline);
  if (!HasUnclaimedResult(id)) return NotJoinable(id);
  if (deadline != kNever && !WaitForEndUntil(id, deadline)) return ETIMEDOUT;
  return JoinForResult(id, result) ? 0 : EINVAL;
}

int JoinByClock(pthread_t id, void** result, clockid_t clock, const timespec* abstime) {
  if (!IsWaitClock(clock) || !IsValidTime(abstime)) return EINVAL;
  return Join(id, result, ToDeadline(abstime, clock));
}

}  // namespace
}  // namespace bthread::internal

using namespace bthread::internal;

BTHREAD_COMPAT_API pthread_t bthread_compat_pthread_self() { return Self(); }

BTHREAD_COMPAT_API int bthread_compat_pthread_equal(pthread_t a, pthread_t b) {
  return bthread_equal(a, b);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_join(pthread_t id, void** result) {
  return Join(id, result, kNever);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_tryjoin_np(pthread_t id, void** result) {
  const int error = Polled(Join(id, result, kExpired));
  return error == ETIMEDOUT || error == EDEADLK ? EBUSY : error;
}

BTHREAD_COMPAT_API int bthread_compat_pthread_timedjoin_np(pthread_t id, void** result,
                                                           const timespec* abstime) {
  return JoinByClock(id, result, CLOCK_REALTIME, abstime);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_clockjoin_np(pthread_t id, void** result,
                                                           clockid_t clock,
                                                           const timespec* abstime) {
  return JoinByClock(id, result, clock, abstime);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_detach(pthread_t id) {
  if (!IsPlainThread(id)) return bthread_detach(id) == 0 ? 0 : NotJoinable(id);
  return GlibcId(id) == MainThread() ? DetachMainThread() : pthread_detach(GlibcId(id));
}
