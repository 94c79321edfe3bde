#include "io/system_poll.h"

#include <bthread/errno.h>

#include <algorithm>

namespace bthread::internal {
namespace {

// The kernel may overshoot a poll's time-out by 1/200 of it, so a long one is approached in steps.
Nanos NextTimeout(Nanos deadline) {
  constexpr Nanos kShortEnough = 20 * kMillisecond;
  const Nanos left = deadline == kExpired ? 0 : std::max<Nanos>(deadline - Now(), 0);
  return left <= kShortEnough ? left : left - left / 200;
}

}  // namespace

int PollUntil(pollfd* requests, size_t count, Nanos deadline) {
  for (;;) {
    const int ready =
        PollDescriptors(requests, count, deadline == kNever ? kNever : NextTimeout(deadline));
    if (ready > 0 || (ready < 0 && errno != EINTR)) return ready;
    if (ready == 0 && (deadline == kExpired || Now() >= deadline)) return 0;
  }
}

uint32_t PollNow(int fd, uint32_t events) {
  pollfd request = PollRequest(fd, events);
  return PollUntil(&request, 1, kExpired) > 0 ? EventsFound(request) : 0;
}

}  // namespace bthread::internal
