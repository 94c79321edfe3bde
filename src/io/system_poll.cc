#include "io/system_poll.h"

#include <bthread/errno.h>
#include <sys/syscall.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include <algorithm>

#include "base/small_array.h"

namespace bthread::internal {
namespace {

// Blocks until there is an event, a signal or the deadline, which a timer descriptor keeps. Without
// the means for that it returns at once.
void AwaitEventOrTimer(const pollfd* requests, size_t count, Nanos deadline) {
  SmallArray<pollfd> all(count + 1);
  const int timer = all.data() == nullptr ? -1 : timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC);
  if (timer < 0) return;
  *std::copy_n(requests, count, all.data()) = PollRequest(timer, POLLIN);
  const itimerspec once{{}, ToTimespec(deadline)};
  if (timerfd_settime(timer, TFD_TIMER_ABSTIME, &once, nullptr) == 0) {
    PollDescriptors(all.data(), count + 1, kNever);
  }
  syscall(SYS_close, timer);  // close() is a cancellation point.
}

Nanos NextTimeout(Nanos deadline) {
  if (deadline == kNever) return kNever;
  return deadline == kExpired ? 0 : std::clamp<Nanos>(deadline - Now(), 0, kShortPoll);
}

}  // namespace

int PollUntil(pollfd* requests, size_t count, Nanos deadline) {
  for (;;) {
    const int ready = PollDescriptors(requests, count, NextTimeout(deadline));
    if (ready > 0 || (ready < 0 && errno != EINTR)) return ready;
    if (ready < 0) continue;
    if (deadline == kExpired || Now() >= deadline) return 0;
    if (deadline - Now() > kShortPoll) AwaitEventOrTimer(requests, count, deadline);
  }
}

uint32_t PollNow(int fd, uint32_t events) {
  pollfd request = PollRequest(fd, events);
  return PollUntil(&request, 1, kExpired) > 0 ? EventsFound(request) : 0;
}

}  // namespace bthread::internal
