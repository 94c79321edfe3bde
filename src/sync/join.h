// The parts of bthread_join() that POSIX's stricter joins, and select, are built from.
#pragma once

#include <bthread/types.h>

#include "base/clock.h"
#include "worker/waiter.h"

namespace bthread::internal {

class QueuedWaiter;

// Parks until a BTHREAD_JOINABLE bthread has ended, and takes its result. False, at once, if there
// is no result for the caller.
bool JoinForResult(bthread_t tid, void** result);

// Parks until a bthread has ended, and takes nothing. Returns 0, ETIMEDOUT or ECANCELED.
int WaitForEndUntil(bthread_t tid, Nanos deadline, Cancellable cancellable = Cancellable::kNo);

// Has the end of a bthread wake an armed waiter, which must later call WaitQueue::Leave(). False if
// it has ended already. Never parks.
bool QueueForEnd(bthread_t tid, QueuedWaiter* waiter);

}  // namespace bthread::internal
