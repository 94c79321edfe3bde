// What ExecutionQueues need done later, by nobody in particular: giving memory back, and trying
// again for consumers that could not be started. The monitor does it; in a process that runs no
// bthreads, the global timer thread does. Neither call blocks, parks or changes errno.
#pragma once

#include <cstddef>

namespace bthread::internal {

// A pool that has grown to this size has been handed free slots.
void RequestTrim(size_t pool_bytes);

// A queue has stalled.
void RequestRetry();

}  // namespace bthread::internal
