// bthread_poll(). The results always come from the kernel's poll(); the wait only says when to ask.

#include <bthread/io.h>

#include <algorithm>

#include "io/await.h"
#include "io/small_array.h"
#include "io/system_poll.h"
#include "io/system_result.h"

namespace bthread::internal {
namespace {

// Returns how many there are.
size_t ListInterests(const pollfd* requests, size_t count, Interest* interests) {
  size_t listed = 0;
  for (const pollfd* each = requests; each != requests + count; ++each) {
    const uint32_t events = (static_cast<uint16_t>(each->events) & kAllEvents) | kFailureEvents;
    if (each->fd >= 0) interests[listed++] = {each->fd, events};
  }
  return listed;
}

// Marks a descriptor as invalid even if its number has been reused. Returns how many have events.
ssize_t MarkClosed(pollfd* requests, size_t count, int fd) {
  return std::count_if(requests, requests + count, [fd](pollfd& each) {
    if (each.fd == fd) each.revents = POLLNVAL;
    return each.revents != 0;
  });
}

ssize_t Poll(pollfd* requests, size_t count, Nanos deadline) {
  ssize_t ready = FromLibc(PollUntil(requests, count, kExpired));
  if (ready > 0 && deadline != kExpired) SpendBudget();
  if (ready != 0 || deadline == kExpired) return ready;

  SmallArray<Interest> interests(count);
  if (interests.data() == nullptr) return -ENOMEM;
  const size_t listed = ListInterests(requests, count, interests.data());
  for (;;) {
    const int result = AwaitAny(interests.data(), listed, deadline);
    ready = FromLibc(PollUntil(requests, count, kExpired));
    if (ready >= 0 && result == DescriptorWait::kClosed) {
      const Interest* closed = std::find_if(interests.data(), interests.data() + listed,
                                            [](const Interest& each) { return each.ended_it; });
      return MarkClosed(requests, count, closed->fd);
    }
    if (ready != 0 || result == ETIMEDOUT) return ready;
    if (result != 0) return -result;
  }
}

}  // namespace
}  // namespace bthread::internal

using namespace bthread::internal;

int bthread_timed_poll(pollfd* fds, nfds_t count, const timespec* abstime) {
  return AsLibc<int>(abstime, [&](Nanos deadline) { return Poll(fds, count, deadline); });
}

int bthread_poll(pollfd* fds, nfds_t count, int timeout_ms) {
  return AsLibc<int>(nullptr, [&](Nanos never) {
    if (timeout_ms <= 0) return Poll(fds, count, timeout_ms < 0 ? never : kExpired);
    return Poll(fds, count, Now() + timeout_ms * kMillisecond);
  });
}
