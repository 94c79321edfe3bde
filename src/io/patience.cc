#include "io/patience.h"

#include <sys/socket.h>
#include <sys/time.h>

#include <algorithm>

#include "io/await.h"
#include "io/system_poll.h"

namespace bthread::internal {
namespace {

constexpr Nanos kLongestNap = 20 * kMillisecond;
// After this many waits in a row that let no attempt through, the socket is looked at.
constexpr unsigned kSuspiciousWaits = 3;

// kNever if there is no time-out, or it is no socket.
Nanos SocketDeadline(int fd, int option) {
  timeval timeout{};
  socklen_t size = sizeof(timeout);
  if (getsockopt(fd, SOL_SOCKET, option, &timeout, &size) != 0 || !timerisset(&timeout) ||
      timeout.tv_sec > INT32_MAX) {
    return kNever;
  }
  return Now() + timeout.tv_sec * kSecond + timeout.tv_usec * kMicrosecond;
}

}  // namespace

int Patience::AwaitReadiness() {
  // A message in a socket's error queue ends every wait at once, and lets no transfer through.
  if (++fruitless_waits_ > kSuspiciousWaits && PollNow(fd_, event_) == POLLERR) return Nap();
  return Verdict(AwaitDescriptor(fd_, event_, Deadline()));
}

int Patience::Nap() {
  const Nanos now = Now();
  if (now >= Deadline()) return Verdict(ETIMEDOUT);
  nap_ = std::min(2 * nap_, kLongestNap);
  Interest closing{fd_, 0};
  const int result = AwaitAny(&closing, 1, std::min(now + nap_, deadline_));
  return result == ETIMEDOUT ? 0 : Verdict(result);
}

// The system call is put off until the first wait, which most calls never reach.
Nanos Patience::Deadline() {
  if (timeout_error_ == 0) {
    const Nanos sockets = SocketDeadline(fd_, event_ == POLLIN ? SO_RCVTIMEO : SO_SNDTIMEO);
    timeout_error_ = sockets < deadline_ ? EAGAIN : ETIMEDOUT;
    deadline_ = std::min(deadline_, sockets);
  }
  return deadline_;
}

int Patience::Verdict(int result) const {
  // Another attempt could land on whatever file has the number now.
  if (result == DescriptorWait::kClosed) return -EBADF;
  return result == ETIMEDOUT ? -timeout_error_ : -result;
}

}  // namespace bthread::internal
