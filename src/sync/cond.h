// The parts of a condition variable that POSIX's waits are built from.
#pragma once

#include <bthread/types.h>

#include <functional>

#include "base/clock.h"
#include "sync/mutex.h"

namespace bthread::internal {

clockid_t ClockOf(bthread_cond_t* cond);

// Returns 0, ETIMEDOUT, ECANCELED or EPERM, with the mutex as it was.
int WaitCancellably(bthread_cond_t* cond, Mutex* mutex, Nanos deadline);

// For some other kind of lock, which `unlock` gives up without parking and the caller takes again.
int WaitCancellably(bthread_cond_t* cond, const std::function<void()>& unlock, Nanos deadline);

}  // namespace bthread::internal
