// The kernel's poll(), with a deadline. All of io/ uses poll()'s event bits, which equal epoll's.
#pragma once

#include <poll.h>
#include <sys/epoll.h>

#include <cstddef>
#include <cstdint>

#include "base/clock.h"

namespace bthread::internal {

static_assert(POLLIN == EPOLLIN && POLLOUT == EPOLLOUT && POLLWRNORM == EPOLLWRNORM &&
              POLLWRBAND == EPOLLWRBAND && POLLRDHUP == EPOLLRDHUP);

// What can be waited for; what ends any wait; and what a file that cannot be polled always reports.
inline constexpr uint32_t kAllEvents = POLLIN | POLLPRI | POLLOUT | POLLERR | POLLHUP | POLLRDNORM |
                                       POLLRDBAND | POLLWRNORM | POLLWRBAND | POLLMSG | POLLRDHUP;
inline constexpr uint32_t kFailureEvents = POLLERR | POLLHUP;
inline constexpr uint32_t kRegularFileEvents = POLLIN | POLLOUT | POLLRDNORM | POLLWRNORM;

inline pollfd PollRequest(int fd, uint32_t events) { return {fd, static_cast<int16_t>(events), 0}; }
inline uint32_t EventsFound(const pollfd& request) {
  return static_cast<uint16_t>(request.revents);
}

// The longest time-out that is given to ppoll(), which neither counts time for which the process is
// stopped nor keeps long time-outs exactly.
inline constexpr Nanos kShortPoll = 20 * kMillisecond;

// Blocks the thread, and returns as poll() does. Signals neither end nor lengthen the wait, and
// pthread_cancel() does not act in it.
int PollUntil(pollfd* requests, size_t count, Nanos deadline);

// Which of the events, the failure events and POLLNVAL hold at this moment.
uint32_t PollNow(int fd, uint32_t events);

}  // namespace bthread::internal
