// bthread_timed_connect(): a connect() that never blocks, repeated until it has an outcome.

#include <bthread/unstable.h>
#include <fcntl.h>
#include <poll.h>

#include "io/patience.h"
#include "io/system_result.h"

namespace bthread::internal {
namespace {

// The mode is put back before any wait, during which the descriptor might be closed.
ssize_t ConnectWithoutBlocking(int fd, const sockaddr* address, socklen_t length) {
  const int mode = fcntl(fd, F_GETFL);
  const bool blocking = (mode & O_NONBLOCK) == 0;
  if (mode < 0 || (blocking && fcntl(fd, F_SETFL, mode | O_NONBLOCK) != 0)) return -errno;
  const ssize_t result = FromLibc(connect(fd, address, length));
  if (blocking) fcntl(fd, F_SETFL, mode);
  return result;
}

// The outcome is learnt from another connect() and not from SO_ERROR, because that also leaves the
// socket as a blocking call would: connected for good, or fit for a new attempt.
ssize_t Connect(int fd, const sockaddr* address, socklen_t length, Nanos deadline) {
  Patience patience(fd, POLLOUT, deadline);
  for (bool under_way = false;;) {
    const ssize_t result = ConnectWithoutBlocking(fd, address, length);
    if (result == -EINPROGRESS || result == -EALREADY) {
      under_way = true;
      const int error = patience.AwaitReadiness();
      if (error != 0) return error == -EAGAIN ? -EINPROGRESS : error;  // As after SO_SNDTIMEO.
    } else if (result == -EAGAIN && address->sa_family == AF_UNIX) {
      // The listener's backlog is full, and no event tells when it has room.
      if (const int error = patience.Nap()) return error;
    } else {
      return under_way && result == -EISCONN ? 0 : result;
    }
  }
}

}  // namespace
}  // namespace bthread::internal

using namespace bthread::internal;

int bthread_timed_connect(int fd, const sockaddr* address, socklen_t length,
                          const timespec* abstime) {
  return AsLibc<int>(abstime,
                     [&](Nanos deadline) { return Connect(fd, address, length, deadline); });
}
