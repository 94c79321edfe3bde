// Accepting and making connections. Neither system call has a flag that forbids it to block.

#include <fcntl.h>

#include "io/file_turn.h"
#include "io/patience.h"
#include "io/socket_option.h"
#include "io/system_poll.h"
#include "worker/system_result.h"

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

// Ends any handshake, and leaves the socket fit for a new attempt as a failed blocking call does.
void Disconnect(int fd) {
  sockaddr nowhere{};
  nowhere.sa_family = AF_UNSPEC;
  ConnectWithoutBlocking(fd, &nowhere, sizeof(nowhere));
  SocketOption(fd, SO_ERROR);  // Reading the error clears it.
}

// -EAGAIN while the handshake is under way. Only a socket that has got through is connected again,
// which makes that final: one that has been shut down would dial anew.
ssize_t OutcomeOfHandshake(int fd, const sockaddr* address, socklen_t length) {
  const uint32_t events = PollNow(fd, POLLOUT);
  if ((events & POLLNVAL) != 0) return -EBADF;
  if ((events & POLLHUP) != 0) {
    const int error = SocketOption(fd, SO_ERROR);
    Disconnect(fd);
    return error > 0 ? -error : -ECONNABORTED;
  }
  if ((events & POLLOUT) == 0) return -EAGAIN;
  const ssize_t result = ConnectWithoutBlocking(fd, address, length);
  return result == -EISCONN ? 0 : result;
}

}  // namespace

ssize_t Accept(int fd, sockaddr* address, socklen_t* length, int flags, Terms terms) {
  const auto call = [&] { return FromLibc(accept4(fd, address, length, flags)); };
  if ((flags & ~(SOCK_NONBLOCK | SOCK_CLOEXEC)) != 0) return call();
  Patience patience(fd, POLLIN, terms);
  return patience.Persist([&]() -> ssize_t {
    if (!MayBlock(fd, POLLIN)) {
      const ssize_t result = call();
      return result == -EAGAIN && patience.found_shut_down() ? -EINVAL : result;
    }
    const ssize_t result = FileTurn::Attempt(fd, POLLIN, call);
    // What is not listening may never be ready, and accept() refuses it at once.
    return result == -EAGAIN && SocketOption(fd, SO_ACCEPTCONN) != 1 ? call() : result;
  });
}

ssize_t Connect(int fd, const sockaddr* address, socklen_t length, Terms terms) {
  Patience patience(fd, POLLOUT, terms);
  ssize_t begun = 0;
  // A Unix listener's backlog is full, and no event tells when it has room.
  while ((begun = ConnectWithoutBlocking(fd, address, length)) == -EAGAIN &&
         address->sa_family == AF_UNIX) {
    if (const int error = patience.Nap()) return error;
  }
  if (begun != -EINPROGRESS && begun != -EALREADY) return begun;
  if (terms.like_libc && !MayBlock(fd, POLLOUT)) return begun;

  const auto outcome = [&] { return OutcomeOfHandshake(fd, address, length); };
  const ssize_t result = patience.Persist(outcome);
  if (result == -EAGAIN) return begun;  // SO_SNDTIMEO is up.
  if (result != -ECANCELED || begun != -EINPROGRESS || terms.like_libc) return result;
  if (patience.found_closed()) return result;
  // A cancelled connect must have no effect, unless it turns out to have an outcome already.
  if (const ssize_t late = outcome(); late != -EAGAIN) return late;
  Disconnect(fd);
  return -ECANCELED;
}

}  // namespace bthread::internal
