// Waiting for descriptors, from any kind of caller.
//
// A bthread parks, and is served first by its worker's fresh list and then by the poller. A caller
// that cannot park polls for itself, and so needs neither a free worker nor a running runtime.
// Either way it joins each Descriptor, where bthread_close() finds it.
#pragma once

#include <cstddef>
#include <cstdint>

#include "base/clock.h"
#include "io/descriptor.h"

namespace bthread::internal {

// bthread_close() ends any wait.
enum class EndedBy : bool { kEvents, kClosing };

// Both return 0 for ready, DescriptorWait::kClosed or an error number, and may change errno. No fd
// may be negative. An interrupt is left pending, and a cancellation gives ECANCELED.

// Waits for any of the interests, whose `fd` and `events` are set. ETIMEDOUT does not promise that
// they have been looked at.
int AwaitAny(Interest* interests, size_t count, Nanos deadline,
             EndedBy ended_by = EndedBy::kEvents);

// Gives ETIMEDOUT only if the descriptor is not ready at or after the deadline.
int AwaitDescriptor(int fd, uint32_t events, Nanos deadline);

}  // namespace bthread::internal
