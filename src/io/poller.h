// The process's one epoll, for waits that have lasted. It is opened on first need. The scheduler's
// side of it is declared in sched/hooks.h.
#pragma once

#include <cstdint>

namespace bthread::internal {

// Asks for one call of the descriptor's OnEvent(), with this tag, in place of any earlier request
// for the same file and number. `known` guesses whether there has been one. Returns 0 or an error
// number: EPERM for a file that cannot be polled.
int ArmPoller(int fd, uint32_t events, uint32_t tag, bool known);

// These count the descriptors for which somebody awaits that call. The first returns true if there
// were none, and then the poller needs a sitter.
bool AddWatchedDescriptor();
void RemoveWatchedDescriptor();

}  // namespace bthread::internal
