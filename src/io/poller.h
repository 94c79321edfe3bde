// Each pool's epoll, for waits that have lasted. It is opened on first need. The scheduler's side
// of it is declared in sched/descriptor_hooks.h.
#pragma once

#include <cstdint>

namespace bthread::internal {

// A descriptor as the poller of one tag knows it.
struct PolledFd {
  int tag;
  int number;
};

// Asks for one call of the descriptor's OnEvent(), with this stamp, in place of any earlier request
// for the same file and number. `known` guesses whether there has been one. Returns 0 or an error
// number: EPERM for a file that cannot be polled.
int ArmPoller(PolledFd fd, uint32_t events, uint32_t stamp, bool known);

}  // namespace bthread::internal
