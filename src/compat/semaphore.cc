// Unnamed POSIX semaphores, which report through errno.

#include <semaphore.h>

#include <climits>

#include "base/errno_guard.h"
#include "base/opaque.h"
#include "compat/compat.h"

namespace bthread::internal {
namespace {

bthread_sem_t* SemOf(sem_t* sem) { return Unwrap<bthread_sem_t>(sem); }

int ThroughErrno(int error) { return error == 0 ? 0 : FailWithErrno(error); }

}  // namespace
}  // namespace bthread::internal

using namespace bthread::internal;

BTHREAD_COMPAT_API int bthread_compat_sem_init(sem_t* sem, int shared, unsigned value) {
  if (value > SEM_VALUE_MAX) return FailWithErrno(EINVAL);
  return ThroughErrno(shared != 0 ? ENOTSUP : bthread_sem_init(SemOf(sem), value));
}

BTHREAD_COMPAT_API int bthread_compat_sem_destroy(sem_t* sem) {
  return ThroughErrno(bthread_sem_destroy(SemOf(sem)));
}

BTHREAD_COMPAT_API int bthread_compat_sem_wait(sem_t* sem) {
  return ThroughErrno(bthread_sem_wait(SemOf(sem)));
}

BTHREAD_COMPAT_API int bthread_compat_sem_trywait(sem_t* sem) {
  return ThroughErrno(Polled(bthread_sem_trywait(SemOf(sem))));
}

BTHREAD_COMPAT_API int bthread_compat_sem_timedwait(sem_t* sem, const timespec* abstime) {
  return ThroughErrno(WaitByClock(bthread_sem_timedwait, SemOf(sem), CLOCK_REALTIME, *abstime));
}

BTHREAD_COMPAT_API int bthread_compat_sem_clockwait(sem_t* sem, clockid_t clock,
                                                    const timespec* abstime) {
  return ThroughErrno(WaitByClock(bthread_sem_timedwait, SemOf(sem), clock, *abstime));
}

BTHREAD_COMPAT_API int bthread_compat_sem_post(sem_t* sem) {
  return ThroughErrno(bthread_sem_post(SemOf(sem)));
}

BTHREAD_COMPAT_API int bthread_compat_sem_getvalue(sem_t* sem, int* value) {
  return ThroughErrno(bthread_sem_getvalue(SemOf(sem), value));
}
