#include "io/patience.h"

#include <sys/socket.h>
#include <sys/time.h>

#include <algorithm>

#include "io/file_turn.h"

namespace bthread::internal {
namespace {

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

int Patience::Wait(int (Retries::*wait)(Nanos)) {
  // These system calls are put off until the first wait, which most calls never reach.
  if (timeout_error_ == 0) {
    const uint32_t event = interest_.events & (POLLIN | POLLOUT);
    if (terms_.like_libc && !MayBlock(interest_.fd, event)) return -EAGAIN;
    const Nanos sockets = SocketDeadline(interest_.fd, event == POLLIN ? SO_RCVTIMEO : SO_SNDTIMEO);
    timeout_error_ = sockets < terms_.deadline ? EAGAIN : ETIMEDOUT;
    terms_.deadline = std::min(terms_.deadline, sockets);
  }
  const int result = (retries_.*wait)(terms_.deadline);
  // Another attempt could land on whatever file has the number now.
  if (result == DescriptorWait::kClosed) return -EBADF;
  return result == ETIMEDOUT ? -timeout_error_ : -result;
}

}  // namespace bthread::internal
