#include "io/socket_calls.h"

#include <bthread/io.h>
#include <sys/ioctl.h>

#include "io/file_turn.h"
#include "io/patience.h"
#include "io/system_poll.h"
#include "io/system_result.h"

namespace bthread::internal {
namespace {

// An integer option at level SOL_SOCKET, or -1.
int SocketOption(int fd, int option) {
  int value = 0;
  socklen_t size = sizeof(value);
  return getsockopt(fd, SOL_SOCKET, option, &value, &size) == 0 ? value : -1;
}

// A transfer that has made progress reports its count, and must leave the socket's error for the
// next call. One more attempt would use the error up.
bool IsBroken(int fd) { return (PollNow(fd, 0) & kFailureEvents) == kFailureEvents; }

bool HasUnreadBytes(int fd) {
  int bytes = 0;
  return ioctl(fd, FIONREAD, &bytes) == 0 && bytes > 0;
}

// MSG_PEEK with MSG_WAITALL. The socket stays readable, so no event tells of more bytes.
template <typename Peek>
ssize_t PeekAll(int fd, ssize_t seen, size_t size, Patience* patience, Peek peek) {
  if (SocketOption(fd, SO_DOMAIN) == AF_UNIX) return seen;  // The kernel does not wait there.
  for (bool ended = false; !ended && static_cast<size_t>(seen) < size && patience->Nap() == 0;) {
    ended = (PollNow(fd, POLLRDHUP) & (POLLRDHUP | POLLHUP)) != 0;
    const ssize_t now_seen = peek();
    if (now_seen > 0) seen = now_seen;
  }
  return seen;
}

ssize_t Accept(int fd, sockaddr* address, socklen_t* length, Nanos deadline) {
  const auto call = [&] { return FromLibc(accept(fd, address, length)); };
  return Patience(fd, POLLIN, deadline).Persist([&] {
    if (!MayBlock(fd, POLLIN)) return call();
    const ssize_t result = FileTurn::Attempt(fd, POLLIN, call);
    // What is not listening may never be ready, and accept() refuses it at once.
    return result == -EAGAIN && SocketOption(fd, SO_ACCEPTCONN) != 1 ? call() : result;
  });
}

}  // namespace

ssize_t Receive(int fd, void* buffer, size_t size, int flags, Nanos deadline) {
  const auto receive_from = [&](size_t done) {
    return FromLibc(recv(fd, static_cast<char*>(buffer) + done, size - done, flags | MSG_DONTWAIT));
  };
  const auto receive = [&] { return receive_from(0); };
  constexpr int kNeverWait = MSG_DONTWAIT | MSG_OOB | MSG_ERRQUEUE;
  if ((flags & kNeverWait) != 0) return receive();

  Patience patience(fd, POLLIN, deadline);
  const ssize_t first = patience.Persist(receive);
  if (first <= 0 || static_cast<size_t>(first) >= size || (flags & MSG_WAITALL) == 0 ||
      SocketOption(fd, SO_TYPE) != SOCK_STREAM) {
    return first;
  }
  if ((flags & MSG_PEEK) != 0) return PeekAll(fd, first, size, &patience, receive);
  return patience.Complete(first, size, [&](size_t done) {
    return IsBroken(fd) && !HasUnreadBytes(fd) ? 0 : receive_from(done);
  });
}

ssize_t Send(int fd, const void* buffer, size_t size, int flags, Nanos deadline) {
  const auto send_from = [&](size_t done) {
    // Only a call that has sent nothing raises SIGPIPE.
    return FromLibc(send(fd, static_cast<const char*>(buffer) + done, size - done,
                         flags | MSG_DONTWAIT | (done == 0 ? 0 : MSG_NOSIGNAL)));
  };
  if ((flags & MSG_DONTWAIT) != 0) return send_from(0);

  Patience patience(fd, POLLOUT, deadline);
  const ssize_t first = patience.Persist([&] { return send_from(0); });
  if (first <= 0 || static_cast<size_t>(first) == size || !MayBlock(fd, POLLOUT)) return first;
  return patience.Complete(first, size,
                           [&](size_t done) { return IsBroken(fd) ? 0 : send_from(done); });
}

}  // namespace bthread::internal

using namespace bthread::internal;

ssize_t bthread_timed_recv(int fd, void* buffer, size_t size, int flags, const timespec* abstime) {
  return AsLibc<ssize_t>(
      abstime, [&](Nanos deadline) { return Receive(fd, buffer, size, flags, deadline); });
}

ssize_t bthread_timed_send(int fd, const void* buffer, size_t size, int flags,
                           const timespec* abstime) {
  return AsLibc<ssize_t>(abstime,
                         [&](Nanos deadline) { return Send(fd, buffer, size, flags, deadline); });
}

int bthread_timed_accept(int fd, sockaddr* address, socklen_t* length, const timespec* abstime) {
  return AsLibc<int>(abstime,
                     [&](Nanos deadline) { return Accept(fd, address, length, deadline); });
}

ssize_t bthread_recv(int fd, void* buffer, size_t size, int flags) {
  return bthread_timed_recv(fd, buffer, size, flags, nullptr);
}

ssize_t bthread_send(int fd, const void* buffer, size_t size, int flags) {
  return bthread_timed_send(fd, buffer, size, flags, nullptr);
}

int bthread_accept(int fd, sockaddr* address, socklen_t* length) {
  return bthread_timed_accept(fd, address, length, nullptr);
}
