// The first stage of a bthread's wait: a note on its worker's list, which costs no system call. One
// poll() asks about the whole list when the worker runs dry or ticks, and what is not ready after a
// few of those goes to the poller.
#pragma once

#include <cstdint>

#include "sched/descriptor_hooks.h"

namespace bthread::internal {

// For the worker's own thread. False if there is no room: then watch the descriptor at once.
bool AddFreshWait(FreshDescriptorWaits* waits, int fd, uint32_t events, uint64_t ticket);

}  // namespace bthread::internal
