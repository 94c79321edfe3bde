// Reads, writes and the socket calls.

#include <bthread/io.h>
#include <netdb.h>
#include <sys/sendfile.h>
#include <unistd.h>

#include <climits>

#include "base/byte_parts.h"
#include "compat/calls.h"
#include "compat/signal_handlers.h"
#include "io/calls.h"
#include "io/descriptor_table.h"
#include "worker/system_result.h"

namespace bthread::internal {
namespace {

constexpr Terms kLikeLibc{kNever, true};

// As in the kernel, the time-out is looked at only after each message.
ssize_t ReceiveMany(int fd, mmsghdr* messages, unsigned count, int flags, timespec* timeout) {
  if ((flags & MSG_DONTWAIT) != 0 || count == 0 || messages == nullptr ||
      !IsValidDuration(timeout)) {
    return FromLibc(recvmmsg(fd, messages, count, flags | MSG_DONTWAIT, timeout));
  }
  const Nanos deadline = DeadlineAfter(timeout);
  const CloseWatch watch(fd);
  unsigned done = 0;
  do {
    const int manner = done != 0 && (flags & MSG_WAITFORONE) != 0 ? MSG_DONTWAIT : 0;
    const ssize_t size =
        ReceiveMessage(fd, &messages[done].msg_hdr, (flags & ~MSG_WAITFORONE) | manner, kLikeLibc);
    if (size < 0 && done == 0) return size;
    if (size < 0) break;
    messages[done++].msg_len = static_cast<unsigned>(size);
  } while (done < count && !watch.closed() && (deadline == kNever || Now() < deadline));
  if (deadline != kNever) *timeout = ToTimespec(std::max<Nanos>(deadline - Now(), 0));
  return done;
}

ssize_t SendMany(int fd, mmsghdr* messages, unsigned count, int flags) {
  if ((flags & MSG_DONTWAIT) != 0 || count == 0 || messages == nullptr) {
    return FromLibc(sendmmsg(fd, messages, count, flags | MSG_DONTWAIT));
  }
  const CloseWatch watch(fd);
  unsigned done = 0;
  for (bool goes_on = true; goes_on && done < std::min<unsigned>(count, IOV_MAX);) {
    const msghdr& header = messages[done].msg_hdr;
    const ssize_t size = SendMessage(fd, &header, flags, kLikeLibc);
    if (size < 0) return done == 0 ? size : done;
    messages[done++].msg_len = static_cast<unsigned>(size);
    goes_on = !watch.closed() &&
              static_cast<size_t>(size) == ByteParts{header.msg_iov, header.msg_iovlen}.bytes();
  }
  return done;
}

}  // namespace
}  // namespace bthread::internal

using namespace bthread::internal;

BTHREAD_COMPAT_API ssize_t bthread_compat_read(int fd, void* buffer, size_t size) {
  return BlockingCall(fd, SO_RCVTIMEO)
      .Make([&] { return Read(fd, buffer, size, kLikeLibc); },
            [&] { return read(fd, buffer, size); });
}

BTHREAD_COMPAT_API ssize_t bthread_compat_readv(int fd, const iovec* parts, int count) {
  return BlockingCall(fd, SO_RCVTIMEO)
      .Make([&] { return ReadParts(fd, parts, count, kLikeLibc); },
            [&] { return readv(fd, parts, count); });
}

BTHREAD_COMPAT_API ssize_t bthread_compat_write(int fd, const void* buffer, size_t size) {
  return BlockingCall(fd, SO_SNDTIMEO)
      .Make([&] { return Write(fd, buffer, size, kLikeLibc); },
            [&] { return write(fd, buffer, size); });
}

BTHREAD_COMPAT_API ssize_t bthread_compat_writev(int fd, const iovec* parts, int count) {
  return BlockingCall(fd, SO_SNDTIMEO)
      .Make([&] { return WriteParts(fd, parts, count, kLikeLibc); },
            [&] { return writev(fd, parts, count); });
}

BTHREAD_COMPAT_API ssize_t bthread_compat_recv(int fd, void* buffer, size_t size, int flags) {
  return BlockingCall(fd, SO_RCVTIMEO)
      .Make([&] { return Receive(fd, buffer, size, flags, nullptr, nullptr, kLikeLibc); },
            [&] { return recv(fd, buffer, size, flags); });
}

BTHREAD_COMPAT_API ssize_t bthread_compat_recvfrom(int fd, void* buffer, size_t size, int flags,
                                                   sockaddr* from, socklen_t* length) {
  return BlockingCall(fd, SO_RCVTIMEO)
      .Make([&] { return Receive(fd, buffer, size, flags, from, length, kLikeLibc); },
            [&] { return recvfrom(fd, buffer, size, flags, from, length); });
}

BTHREAD_COMPAT_API ssize_t bthread_compat_recvmsg(int fd, msghdr* message, int flags) {
  return BlockingCall(fd, SO_RCVTIMEO)
      .Make([&] { return ReceiveMessage(fd, message, flags, kLikeLibc); },
            [&] { return recvmsg(fd, message, flags); });
}

BTHREAD_COMPAT_API int bthread_compat_recvmmsg(int fd, mmsghdr* messages, unsigned count, int flags,
                                               timespec* timeout) {
  return BlockingCall(fd, SO_RCVTIMEO)
      .Make([&] { return ReceiveMany(fd, messages, count, flags, timeout); },
            [&] { return recvmmsg(fd, messages, count, flags, timeout); });
}

BTHREAD_COMPAT_API ssize_t bthread_compat_send(int fd, const void* buffer, size_t size, int flags) {
  return BlockingCall(fd, SO_SNDTIMEO)
      .Make([&] { return Send(fd, buffer, size, flags, nullptr, 0, kLikeLibc); },
            [&] { return send(fd, buffer, size, flags); });
}

BTHREAD_COMPAT_API ssize_t bthread_compat_sendto(int fd, const void* buffer, size_t size, int flags,
                                                 const sockaddr* to, socklen_t length) {
  return BlockingCall(fd, SO_SNDTIMEO)
      .Make([&] { return Send(fd, buffer, size, flags, to, length, kLikeLibc); },
            [&] { return sendto(fd, buffer, size, flags, to, length); });
}

BTHREAD_COMPAT_API ssize_t bthread_compat_sendmsg(int fd, const msghdr* message, int flags) {
  return BlockingCall(fd, SO_SNDTIMEO)
      .Make([&] { return SendMessage(fd, message, flags, kLikeLibc); },
            [&] { return sendmsg(fd, message, flags); });
}

BTHREAD_COMPAT_API int bthread_compat_sendmmsg(int fd, mmsghdr* messages, unsigned count,
                                               int flags) {
  return BlockingCall(fd, SO_SNDTIMEO)
      .Make([&] { return SendMany(fd, messages, count, flags); },
            [&] { return sendmmsg(fd, messages, count, flags); });
}

BTHREAD_COMPAT_API ssize_t bthread_compat_sendfile(int fd, int from, off_t* offset, size_t size) {
  return BlockingCall(fd, SO_SNDTIMEO)
      .Make([&] { return SendFile(fd, from, offset, size, kLikeLibc); },
            [&] { return sendfile(fd, from, offset, size); });
}

BTHREAD_COMPAT_API int bthread_compat_accept(int fd, sockaddr* address, socklen_t* length) {
  return BlockingCall(fd, SO_RCVTIMEO)
      .Make([&] { return Accept(fd, address, length, 0, kLikeLibc); },
            [&] { return accept(fd, address, length); });
}

BTHREAD_COMPAT_API int bthread_compat_accept4(int fd, sockaddr* address, socklen_t* length,
                                              int flags) {
  return BlockingCall(fd, SO_RCVTIMEO)
      .Make([&] { return Accept(fd, address, length, flags, kLikeLibc); },
            [&] { return accept4(fd, address, length, flags); });
}

BTHREAD_COMPAT_API int bthread_compat_connect(int fd, const sockaddr* address, socklen_t length) {
  return BlockingCall(fd, SO_SNDTIMEO)
      .Make([&] { return Connect(fd, address, length, kLikeLibc); },
            [&] { return connect(fd, address, length); });
}

// In glibc a thread that is blocked on the descriptor would keep the file. A parked one cannot, and
// must not go on with whatever gets the number next, so its call fails.
BTHREAD_COMPAT_API int bthread_compat_close(int fd) {
  if (InHandler()) return close(fd);
  TestCancel();
  ssize_t result = 0;
  const int saved_errno = errno;
  WithHandlersPutOff([&] { result = Close(fd); });
  errno = saved_errno;
  return result == 0 ? 0 : FailWithErrno(static_cast<int>(-result));
}

BTHREAD_COMPAT_API int bthread_compat_getaddrinfo(const char* host, const char* service,
                                                  const addrinfo* hints, addrinfo** addresses) {
  const int saved_errno = errno;
  TestCancel();
  while (CallerCanPark()) {
    LibraryWait wait(Cancellable::kYes);
    const int status = bthread_getaddrinfo(host, service, hints, addresses);
    if (const int error = wait.End(status == EAI_SYSTEM ? errno : 0); error != ECANCELED) {
      errno = error != 0 ? error : saved_errno;
      return status;
    }
  }
  return getaddrinfo(host, service, hints, addresses);
}
