#include "io/patience.h"

#include <sys/socket.h>
#include <sys/time.h>

#include <algorithm>

#include "io/file_turn.h"
#include "io/socket_option.h"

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

// A shutdown ends a blocking send on a full Unix socket, but raises no event. So such a wait is cut
// into slices, each twice as long as the last, with an attempt after each.
constexpr Nanos kFirstSlice = 10 * kMillisecond;
constexpr Nanos kLongestSlice = kSecond;

}  // namespace

int Patience::Wait(int (Retries::*wait)(Nanos)) {
  // These system calls are put off until the first wait, which most calls never reach.
  if (timeout_error_ == 0) {
    const uint32_t event = interest_.events & (POLLIN | POLLOUT);
    if (terms_.like_libc && !MayBlock(interest_.fd, event)) return -EAGAIN;
    const Nanos sockets = SocketDeadline(interest_.fd, event == POLLIN ? SO_RCVTIMEO : SO_SNDTIMEO);
    timeout_error_ = sockets < terms_.deadline ? EAGAIN : ETIMEDOUT;
    deadline_ = std::min(terms_.deadline, sockets);
    if (event == POLLOUT && SocketOption(interest_.fd, SO_DOMAIN) == AF_UNIX) slice_ = kFirstSlice;
  }
  const Nanos end = slice_ == 0 ? deadline_ : std::min(deadline_, Now() + slice_);
  const int result = (retries_.*wait)(end);
  if (end != deadline_ && Now() >= end) slice_ = std::min(2 * slice_, kLongestSlice);
  if (result == ETIMEDOUT && end != deadline_) return 0;
  // Another attempt could land on whatever file has the number now.
  if (result == DescriptorWait::kClosed) return -EBADF;
  return result == ETIMEDOUT ? -timeout_error_ : -result;
}

void Patience::NoteProgress() {
  retries_.NoteProgress();
  // On a Unix socket SO_SNDTIMEO limits each pause of a send, and elsewhere the whole of it.
  if (slice_ != 0) timeout_error_ = 0;
}

}  // namespace bthread::internal
