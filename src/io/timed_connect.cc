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

// A cancelled connect must have no effect, but the kernel would carry on with the handshake. So it
// is called off, by connecting to AF_UNSPEC, unless it turns out to have an outcome already.
ssize_t CallOff(int fd, const sockaddr* address, socklen_t length) {
  const ssize_t result = ConnectWithoutBlocking(fd, address, length);
  if (result != -EALREADY) return result == -EISCONN ? 0 : result;
  sockaddr nowhere{};
  nowhere.sa_family = AF_UNSPEC;
  ConnectWithoutBlocking(fd, &nowhere, sizeof(nowhere));
  int own_reset = 0;  // Reading the socket's error clears it.
  socklen_t size = sizeof(own_reset);
  getsockopt(fd, SOL_SOCKET, SO_ERROR, &own_reset, &size);
  return -ECANCELED;
}

// The outcome is learnt from another connect() and not from SO_ERROR, because that also leaves the
// socket as a blocking call would: connected for good, or fit for a new attempt.
ssize_t Connect(int fd, const sockaddr* address, socklen_t length, Nanos deadline) {
  Patience patience(fd, POLLOUT, deadline);
  for (bool under_way = false, begun_here = false;;) {
    const ssize_t result = ConnectWithoutBlocking(fd, address, length);
    if (result == -EINPROGRESS || result == -EALREADY) {
      under_way = true;
      begun_here |= result == -EINPROGRESS;
      const int error = patience.AwaitReadiness();
      if (error == -ECANCELED && begun_here) return CallOff(fd, address, length);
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
