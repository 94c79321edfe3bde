// Thread ids, and joining and detaching by them.

#include "sync/join.h"

#include <array>

#include "compat/calls.h"
#include "compat/kernel_thread.h"
#include "io/retries.h"
#include "task/task_table.h"

namespace bthread::internal {
namespace {

pthread_t Self() {
  if (const LightThread* thread = LightThread::Current()) return thread->id();
  if (const bthread_t principal = LightThread::Principal()) return principal;
  const bthread_t id = bthread_self();
  return id != INVALID_BTHREAD ? id : IdOfKernelThread(pthread_self());
}

// The last ids to have been joined. Using one again is undefined, but POSIX recommends ESRCH, and
// glibc gives that until it reuses the thread's stack.
std::array<Relaxed<bthread_t>, 256> g_joined;

Relaxed<bthread_t>& JoinedEntry(bthread_t id) { return g_joined[SlotOf(id) % g_joined.size()]; }

// The error for a bthread with no result to take: it is detached, or has been joined.
int NotJoinable(bthread_t id) {
  return WasIssued(id) && JoinedEntry(id).get() != id ? EINVAL : ESRCH;
}

int JoinThroughGlibc(pthread_t glibc_id, void** result, Nanos deadline) {
  if (deadline == kNever) return pthread_join(glibc_id, result);
  if (deadline == kExpired) {  // Unlike a timed join, this is no cancellation point.
    const int error = pthread_tryjoin_np(glibc_id, result);
    return error == EBUSY ? ETIMEDOUT : error;
  }
  const timespec abstime = OnRealtimeClock(deadline);
  return pthread_timedjoin_np(glibc_id, result, &abstime);
}

// Nothing tells a bthread that a kernel thread has ended, so it looks now and then.
int JoinByNaps(pthread_t glibc_id, void** result, Nanos deadline) {
  for (Retries naps(nullptr, 0);;) {
    // Only a timed join refuses a thread that is detached. A try would find it busy for ever.
    const int error = deadline == kExpired ? JoinThroughGlibc(glibc_id, result, kExpired)
                                           : pthread_timedjoin_np(glibc_id, result, &kLongAgo);
    if (error != ETIMEDOUT) return error;
    if (const int ending = naps.Nap(deadline)) return ending;
  }
}

int JoinBthread(bthread_t id, void** result, Nanos deadline) {
  if (!HasUnclaimedResult(id)) return NotJoinable(id);
  if (const int error = WaitForEndUntil(id, deadline, Cancellable::kYes)) return error;
  if (!JoinForResult(id, result)) return EINVAL;
  JoinedEntry(id).set(id);
  return 0;
}

int Join(pthread_t id, void** result, Nanos deadline, Cancellable cancellable = Cancellable::kYes) {
  if (id == Self()) return EDEADLK;
  const bool is_main = IsKernelThread(id) && GlibcId(id) == MainThread();
  if (IsKernelThread(id) && !is_main && !CallerCanPark() && deadline != kExpired) {
    return JoinThroughGlibc(GlibcId(id), result, deadline);
  }
  for (;;) {
    LibraryWait wait(cancellable);
    const int error = wait.End(is_main              ? JoinMainThread(result, deadline)
                               : IsKernelThread(id) ? JoinByNaps(GlibcId(id), result, deadline)
                                                    : JoinBthread(id, result, deadline));
    if (error != ECANCELED) return error;
  }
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
  const int error = Polled(Join(id, result, kExpired, Cancellable::kNo));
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
  if (!IsKernelThread(id)) return bthread_detach(id) == 0 ? 0 : NotJoinable(id);
  return GlibcId(id) == MainThread() ? DetachMainThread() : pthread_detach(GlibcId(id));
}
