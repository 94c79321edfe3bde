// Receiving and sending on sockets: attempts with MSG_DONTWAIT, until they have done what one
// blocking call would.

#include <sys/ioctl.h>

#include <algorithm>

#include "base/byte_parts.h"
#include "base/small_array.h"
#include "io/file_turn.h"
#include "io/patience.h"
#include "io/socket_option.h"
#include "io/system_poll.h"
#include "worker/system_result.h"

namespace bthread::internal {
namespace {

// A transfer that has made progress reports its count, and must leave the socket's error for the
// next call. One more attempt would use the error up.
bool IsBroken(int fd) { return (PollNow(fd, 0) & kFailureEvents) == kFailureEvents; }

bool HasUnreadBytes(int fd) {
  int bytes = 0;
  return ioctl(fd, FIONREAD, &bytes) == 0 && bytes > 0;
}

// A receive that has taken some bytes does not go past urgent data.
bool IsAtUrgentMark(int fd) { return sockatmark(fd) == 1; }

// ---- The two shapes of a transfer. Each attempt says how many bytes earlier ones have moved. ----

struct Buffer {
  size_t bytes() const { return size; }

  ssize_t Receive(int fd, size_t done, int flags) const {
    if (done != 0 || address == nullptr)
      return FromLibc(recv(fd, start + done, size - done, flags));
    return FromLibc(recvfrom(fd, start, size, flags, address, length));
  }
  void NoteEnd() const {
    if (address != nullptr && length != nullptr) *length = 0;
  }
  static bool MustStop() { return false; }

  ssize_t Send(int fd, size_t done, int flags) const {
    if (done != 0 || address == nullptr)
      return FromLibc(send(fd, start + done, size - done, flags));
    return FromLibc(sendto(fd, start, size, flags, address, *length));
  }

  char* start;
  size_t size;
  sockaddr* address;
  socklen_t* length;
};

class Message {
 public:
  explicit Message(msghdr* header) : header_(header), control_room_(header->msg_controllen) {}

  size_t bytes() const { return parts().bytes(); }

  ssize_t Receive(int fd, size_t done, int flags) const {
    iovec scratch;
    msghdr attempt = After(done, &scratch);
    // All the room that is left must be offered at once, since this attempt may be the last.
    const bool within_part = attempt.msg_iov == &scratch;
    const ByteParts later = within_part ? parts().Beyond(done) : ByteParts{};
    SmallArray<iovec> room(later.count + 1);
    if (within_part && room.data() != nullptr) {
      room[0] = scratch;
      std::copy_n(later.first, later.count, room.data() + 1);
      attempt.msg_iov = room.data();
      attempt.msg_iovlen = later.count + 1;
    }
    attempt.msg_controllen = control_room_;
    const ssize_t result = FromLibc(recvmsg(fd, &attempt, flags));
    if (result < 0 || (result == 0 && done != 0)) return result;
    if (done == 0) header_->msg_namelen = attempt.msg_namelen;
    header_->msg_controllen = attempt.msg_controllen;
    header_->msg_flags = attempt.msg_flags;
    return result;
  }
  void NoteEnd() const {
    if (header_->msg_name != nullptr) header_->msg_namelen = 0;
    header_->msg_controllen = 0;
    header_->msg_flags = 0;
  }
  // As in the kernel, descriptors end a receive. More would overwrite them.
  bool MustStop() const {
    for (cmsghdr* each = CMSG_FIRSTHDR(header_); each != nullptr;
         each = CMSG_NXTHDR(header_, each)) {
      if (each->cmsg_level == SOL_SOCKET && each->cmsg_type == SCM_RIGHTS) return true;
    }
    return false;
  }

  ssize_t Send(int fd, size_t done, int flags) const {
    iovec scratch;
    msghdr attempt = After(done, &scratch);
    if (done != 0) attempt.msg_controllen = 0;
    return FromLibc(sendmsg(fd, &attempt, flags));
  }

 private:
  ByteParts parts() const { return {header_->msg_iov, header_->msg_iovlen}; }

  msghdr After(size_t done, iovec* scratch) const {
    msghdr rest = *header_;
    if (done == 0) return rest;
    const ByteParts left = parts().After(done, scratch);
    rest.msg_iov = const_cast<iovec*>(left.first);
    rest.msg_iovlen = left.count;
    rest.msg_name = nullptr;
    rest.msg_namelen = 0;
    return rest;
  }

  msghdr* const header_;
  const size_t control_room_;
};

// ---- Receiving ----

// How many bytes a blocking call waits for, given that it has that many already.
size_t BytesAwaited(int fd, size_t got, size_t size, int flags) {
  if (got >= size) return got;
  size_t wanted = size;
  if ((flags & MSG_WAITALL) == 0) {
    wanted = std::min<size_t>(size, std::max(SocketOption(fd, SO_RCVLOWAT), 1));
    if (wanted <= got || !MayBlock(fd, POLLIN)) return got;
  }
  return SocketOption(fd, SO_TYPE) == SOCK_STREAM ? wanted : got;
}

// The socket stays readable, so no event tells of more bytes.
template <typename Peek>
ssize_t PeekAtLeast(int fd, ssize_t seen, size_t wanted, Patience* patience, Peek peek) {
  if (SocketOption(fd, SO_DOMAIN) == AF_UNIX) return seen;  // The kernel does not wait there.
  for (bool ended = false; !ended && static_cast<size_t>(seen) < wanted && patience->Nap() == 0;) {
    ended = (PollNow(fd, POLLRDHUP) & (POLLRDHUP | POLLHUP)) != 0;
    const ssize_t now_seen = peek();
    if (now_seen > 0) seen = now_seen;
  }
  return seen;
}

// A protocol that has no urgent data or no error queue ignores the flag for it, and waits as usual.
bool FlagsForbidWaiting(int fd, int flags) {
  if ((flags & MSG_DONTWAIT) != 0) return true;
  if ((flags & MSG_OOB) != 0 && SocketOption(fd, SO_TYPE) != SOCK_DGRAM) return true;
  if ((flags & MSG_ERRQUEUE) == 0) return false;
  const int domain = SocketOption(fd, SO_DOMAIN);
  return domain != AF_UNIX && domain != AF_NETLINK;
}

template <typename Shape>
ssize_t ReceiveInto(int fd, const Shape& shape, int flags, Terms terms) {
  const auto begin = [&] { return shape.Receive(fd, 0, flags | MSG_DONTWAIT); };
  if (FlagsForbidWaiting(fd, flags)) return begin();

  Patience patience(fd, POLLIN, terms);
  const ssize_t first = patience.Persist([&]() -> ssize_t {
    const ssize_t result = begin();
    if (result != -EAGAIN || !patience.found_shut_down()) return result;
    shape.NoteEnd();
    return 0;
  });
  if (first <= 0) return first;
  const size_t wanted = BytesAwaited(fd, first, shape.bytes(), flags);
  if (wanted == static_cast<size_t>(first)) return first;
  if ((flags & MSG_PEEK) != 0) return PeekAtLeast(fd, first, wanted, &patience, begin);
  return patience.Complete(first, wanted, [&](size_t done) -> ssize_t {
    if (shape.MustStop() || IsAtUrgentMark(fd) || (IsBroken(fd) && !HasUnreadBytes(fd))) return 0;
    return shape.Receive(fd, done, flags | MSG_DONTWAIT);
  });
}

// ---- Sending ----

// A call that was blocked gets the error that broke the socket. A new one may get EPIPE instead,
// and SIGPIPE with it, so the attempt is repeated with that signal only if there is no such error.
template <typename Shape>
ssize_t SendAfterWait(int fd, const Shape& shape, int flags) {
  const ssize_t result = shape.Send(fd, 0, flags | MSG_NOSIGNAL);
  if (result != -EPIPE) return result;
  const int error = IsBroken(fd) ? SocketOption(fd, SO_ERROR) : 0;
  return error > 0 && error != EPIPE ? -error : shape.Send(fd, 0, flags);
}

template <typename Shape>
ssize_t SendFrom(int fd, const Shape& shape, int flags, Terms terms) {
  if ((flags & MSG_DONTWAIT) != 0) return shape.Send(fd, 0, flags);
  flags |= MSG_DONTWAIT;

  Patience patience(fd, POLLOUT, terms);
  const ssize_t first = patience.Persist([&]() -> ssize_t {
    const ssize_t result =
        patience.has_waited() ? SendAfterWait(fd, shape, flags) : shape.Send(fd, 0, flags);
    // MSG_FASTOPEN has begun to connect, and the next attempt is an ordinary one.
    if (result != -EINPROGRESS || (terms.like_libc && !MayBlock(fd, POLLOUT))) return result;
    flags &= ~MSG_FASTOPEN;
    return -EAGAIN;
  });
  if (first <= 0 || static_cast<size_t>(first) == shape.bytes() || !MayBlock(fd, POLLOUT)) {
    return first;
  }
  // Only a call that has sent nothing raises SIGPIPE.
  flags = (flags & ~MSG_FASTOPEN) | MSG_NOSIGNAL;
  return patience.Complete(first, shape.bytes(), [&](size_t done) {
    return IsBroken(fd) ? 0 : shape.Send(fd, done, flags);
  });
}

}  // namespace

ssize_t Receive(int fd, void* buffer, size_t size, int flags, sockaddr* from, socklen_t* length,
                Terms terms) {
  return ReceiveInto(fd, Buffer{static_cast<char*>(buffer), size, from, length}, flags, terms);
}

ssize_t Send(int fd, const void* buffer, size_t size, int flags, const sockaddr* to,
             socklen_t length, Terms terms) {
  const Buffer shape{static_cast<char*>(const_cast<void*>(buffer)), size, const_cast<sockaddr*>(to),
                     &length};
  return SendFrom(fd, shape, flags, terms);
}

ssize_t ReceiveMessage(int fd, msghdr* message, int flags, Terms terms) {
  return message == nullptr ? -EFAULT : ReceiveInto(fd, Message(message), flags, terms);
}

ssize_t SendMessage(int fd, const msghdr* message, int flags, Terms terms) {
  return message == nullptr ? -EFAULT
                            : SendFrom(fd, Message(const_cast<msghdr*>(message)), flags, terms);
}

}  // namespace bthread::internal
