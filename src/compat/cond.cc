// pthread condition variables. One that is shared between processes is glibc's. Either kind may be
// used with either kind of mutex.

#include "sync/cond.h"

#include <array>

#include "base/opaque.h"
#include "base/scope_exit.h"
#include "compat/calls.h"
#include "compat/mutex.h"

namespace bthread::internal {
namespace {

struct CondStorage {
  bthread_cond_t cond;
  // Zero in ours. glibc keeps its flag for sharing here, in a place that has changed over the
  // years.
  std::array<Relaxed<uint64_t>, 5> rest;
};

// Null if it is glibc's.
bthread_cond_t* Ours(pthread_cond_t* cond) {
  auto* storage = Unwrap<CondStorage>(cond);
  uint64_t rest = 0;
  for (const Relaxed<uint64_t>& word : storage->rest) rest |= word.get();
  return BTHREAD_LIKELY(rest == 0) ? &storage->cond : nullptr;
}

// ---- Our condition variable ----

int WaitWithGlibcsMutex(bthread_cond_t* cond, pthread_mutex_t* mutex, Nanos deadline) {
  int unlock_error = 0;
  const auto unlock = [&] {
    unlock_error = pthread_mutex_unlock(mutex);
    if (unlock_error != 0) bthread_cond_broadcast(cond);  // The wait has begun, and must end.
  };
  const int wait_error = WaitCancellably(cond, unlock, deadline);
  if (unlock_error != 0) return unlock_error;
  const int lock_error = pthread_mutex_lock(mutex);
  return lock_error != 0 ? lock_error : wait_error;
}

int WaitOnOurs(bthread_cond_t* cond, pthread_mutex_t* mutex, Nanos deadline) {
  Mutex* ours = OurMutex(mutex);
  // POSIX forbids a wait with a mutex that is free, but programs rely on glibc's allowing it.
  if (ours != nullptr && !ours->IsLocked() && !ours->knows_owner()) ours->TryLock();
  LibraryWait wait(Cancellable::kYes);
  const int error = wait.End(ours != nullptr ? WaitCancellably(cond, ours, deadline)
                                             : WaitWithGlibcsMutex(cond, mutex, deadline));
  return error == ECANCELED ? 0 : error;
}

// ---- glibc's ----

// glibc can only give up a mutex of its own. So a waiter with one of ours holds this from before it
// unlocks that, and a waker passes through this to know that such a waiter is waiting.
pthread_mutex_t g_bridge = PTHREAD_MUTEX_INITIALIZER;
Relaxed<bool> g_bridge_is_used;  // The waiter's mutex orders it before any waker that matters.

void PassBridge() {
  if (!g_bridge_is_used.get()) return;
  pthread_mutex_lock(&g_bridge);
  pthread_mutex_unlock(&g_bridge);
}

// `wait` takes the mutex to wait with.
template <typename Wait>
int WaitOnGlibcs(pthread_mutex_t* mutex, Wait wait) {
  NeedKernelThread();
  TestCancel();
  Mutex* ours = OurMutex(mutex);
  if (ours == nullptr) return wait(mutex);
  uint32_t depth = 0;
  if (const int error = ours->PrepareToWait(&depth)) return error;
  g_bridge_is_used.set(true);
  pthread_mutex_lock(&g_bridge);
  ours->Unlock();
  const ScopeExit relock([&] {  // Also before the handlers of a cancellation.
    pthread_mutex_unlock(&g_bridge);
    ours->RelockAfterWait(depth);
  });
  return wait(&g_bridge);
}

// ---- Either ----

BTHREAD_ALWAYS_INLINE int Wake(pthread_cond_t* cond, int (*wake_ours)(bthread_cond_t*),
                               int (*wake_glibcs)(pthread_cond_t*)) {
  return Waking([=] {
    if (bthread_cond_t* ours = Ours(cond)) return wake_ours(ours);
    PassBridge();
    return wake_glibcs(cond);
  });
}

}  // namespace
}  // namespace bthread::internal

using namespace bthread::internal;

BTHREAD_COMPAT_API int bthread_compat_pthread_cond_init(pthread_cond_t* cond,
                                                        const pthread_condattr_t* attr) {
  clockid_t clock = CLOCK_REALTIME;
  int shared = PTHREAD_PROCESS_PRIVATE;
  if (attr != nullptr) pthread_condattr_getclock(attr, &clock);
  if (attr != nullptr) pthread_condattr_getpshared(attr, &shared);
  if (shared != PTHREAD_PROCESS_PRIVATE) return pthread_cond_init(cond, attr);
  *cond = PTHREAD_COND_INITIALIZER;
  bthread_condattr_t ours;
  bthread_condattr_init(&ours);
  bthread_condattr_setclock(&ours, clock);
  return bthread_cond_init(Ours(cond), &ours);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_cond_destroy(pthread_cond_t* cond) {
  bthread_cond_t* ours = Ours(cond);
  return ours != nullptr ? bthread_cond_destroy(ours) : pthread_cond_destroy(cond);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_cond_signal(pthread_cond_t* cond) {
  return Wake(cond, bthread_cond_signal, pthread_cond_signal);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_cond_broadcast(pthread_cond_t* cond) {
  return Wake(cond, bthread_cond_broadcast, pthread_cond_broadcast);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_cond_wait(pthread_cond_t* cond,
                                                        pthread_mutex_t* mutex) {
  if (bthread_cond_t* ours = Ours(cond)) return WaitOnOurs(ours, mutex, kNever);
  return WaitOnGlibcs(mutex, [&](pthread_mutex_t* held) { return pthread_cond_wait(cond, held); });
}

BTHREAD_COMPAT_API int bthread_compat_pthread_cond_timedwait(pthread_cond_t* cond,
                                                             pthread_mutex_t* mutex,
                                                             const timespec* abstime) {
  if (!IsValidTime(abstime)) return EINVAL;
  if (bthread_cond_t* ours = Ours(cond))
    return WaitOnOurs(ours, mutex, ToDeadline(abstime, ClockOf(ours)));
  return WaitOnGlibcs(
      mutex, [&](pthread_mutex_t* held) { return pthread_cond_timedwait(cond, held, abstime); });
}

BTHREAD_COMPAT_API int bthread_compat_pthread_cond_clockwait(pthread_cond_t* cond,
                                                             pthread_mutex_t* mutex,
                                                             clockid_t clock,
                                                             const timespec* abstime) {
  if (!IsWaitClock(clock) || !IsValidTime(abstime)) return EINVAL;
  if (bthread_cond_t* ours = Ours(cond)) return WaitOnOurs(ours, mutex, ToDeadline(abstime, clock));
  return WaitOnGlibcs(mutex, [&](pthread_mutex_t* held) {
    return pthread_cond_clockwait(cond, held, clock, abstime);
  });
}
