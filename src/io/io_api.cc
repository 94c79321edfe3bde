// The calls of <bthread/io.h> on descriptors that can be polled.

#include <bthread/io.h>

#include "io/calls.h"
#include "worker/system_result.h"

using namespace bthread::internal;

// ---- With a deadline ----

ssize_t bthread_timed_read(int fd, void* buffer, size_t size, const timespec* abstime) {
  return AsLibc<ssize_t>(abstime,
                         [&](Nanos deadline) { return Read(fd, buffer, size, {deadline}); });
}

ssize_t bthread_timed_readv(int fd, const iovec* parts, int count, const timespec* abstime) {
  return AsLibc<ssize_t>(abstime,
                         [&](Nanos deadline) { return ReadParts(fd, parts, count, {deadline}); });
}

ssize_t bthread_timed_write(int fd, const void* buffer, size_t size, const timespec* abstime) {
  return AsLibc<ssize_t>(abstime,
                         [&](Nanos deadline) { return Write(fd, buffer, size, {deadline}); });
}

ssize_t bthread_timed_writev(int fd, const iovec* parts, int count, const timespec* abstime) {
  return AsLibc<ssize_t>(abstime,
                         [&](Nanos deadline) { return WriteParts(fd, parts, count, {deadline}); });
}

ssize_t bthread_timed_recv(int fd, void* buffer, size_t size, int flags, const timespec* abstime) {
  return AsLibc<ssize_t>(abstime, [&](Nanos deadline) {
    return Receive(fd, buffer, size, flags, nullptr, nullptr, {deadline});
  });
}

ssize_t bthread_timed_recvfrom(int fd, void* buffer, size_t size, int flags, sockaddr* from,
                               socklen_t* length, const timespec* abstime) {
  return AsLibc<ssize_t>(abstime, [&](Nanos deadline) {
    return Receive(fd, buffer, size, flags, from, length, {deadline});
  });
}

ssize_t bthread_timed_recvmsg(int fd, msghdr* message, int flags, const timespec* abstime) {
  return AsLibc<ssize_t>(
      abstime, [&](Nanos deadline) { return ReceiveMessage(fd, message, flags, {deadline}); });
}

ssize_t bthread_timed_send(int fd, const void* buffer, size_t size, int flags,
                           const timespec* abstime) {
  return AsLibc<ssize_t>(abstime, [&](Nanos deadline) {
    return Send(fd, buffer, size, flags, nullptr, 0, {deadline});
  });
}

ssize_t bthread_timed_sendto(int fd, const void* buffer, size_t size, int flags, const sockaddr* to,
                             socklen_t length, const timespec* abstime) {
  return AsLibc<ssize_t>(abstime, [&](Nanos deadline) {
    return Send(fd, buffer, size, flags, to, length, {deadline});
  });
}

ssize_t bthread_timed_sendmsg(int fd, const msghdr* message, int flags, const timespec* abstime) {
  return AsLibc<ssize_t>(
      abstime, [&](Nanos deadline) { return SendMessage(fd, message, flags, {deadline}); });
}

ssize_t bthread_timed_sendfile(int to, int from, off_t* offset, size_t size,
                               const timespec* abstime) {
  return AsLibc<ssize_t>(
      abstime, [&](Nanos deadline) { return SendFile(to, from, offset, size, {deadline}); });
}

int bthread_timed_accept(int fd, sockaddr* address, socklen_t* length, const timespec* abstime) {
  return AsLibc<int>(abstime,
                     [&](Nanos deadline) { return Accept(fd, address, length, 0, {deadline}); });
}

int bthread_timed_accept4(int fd, sockaddr* address, socklen_t* length, int flags,
                          const timespec* abstime) {
  return AsLibc<int>(
      abstime, [&](Nanos deadline) { return Accept(fd, address, length, flags, {deadline}); });
}

int bthread_timed_connect(int fd, const sockaddr* address, socklen_t length,
                          const timespec* abstime) {
  return AsLibc<int>(abstime,
                     [&](Nanos deadline) { return Connect(fd, address, length, {deadline}); });
}

int bthread_timed_poll(pollfd* fds, nfds_t count, const timespec* abstime) {
  return AsLibc<int>(abstime, [&](Nanos deadline) { return Poll(fds, count, deadline); });
}

int bthread_timed_select(int limit, fd_set* readable, fd_set* writable, fd_set* exceptional,
                         const timespec* abstime) {
  return AsLibc<int>(abstime, [&](Nanos deadline) {
    return Select(limit, readable, writable, exceptional, deadline);
  });
}

int bthread_timed_epoll_wait(int epoll_fd, epoll_event* events, int capacity,
                             const timespec* abstime) {
  return AsLibc<int>(
      abstime, [&](Nanos deadline) { return WaitForEpoll(epoll_fd, events, capacity, deadline); });
}

// ---- With libc's arguments. bthread_connect() has a file of its own. ----

ssize_t bthread_read(int fd, void* buffer, size_t size) {
  return bthread_timed_read(fd, buffer, size, nullptr);
}

ssize_t bthread_readv(int fd, const iovec* parts, int count) {
  return bthread_timed_readv(fd, parts, count, nullptr);
}

ssize_t bthread_write(int fd, const void* buffer, size_t size) {
  return bthread_timed_write(fd, buffer, size, nullptr);
}

ssize_t bthread_writev(int fd, const iovec* parts, int count) {
  return bthread_timed_writev(fd, parts, count, nullptr);
}

ssize_t bthread_recv(int fd, void* buffer, size_t size, int flags) {
  return bthread_timed_recv(fd, buffer, size, flags, nullptr);
}

ssize_t bthread_recvfrom(int fd, void* buffer, size_t size, int flags, sockaddr* from,
                         socklen_t* length) {
  return bthread_timed_recvfrom(fd, buffer, size, flags, from, length, nullptr);
}

ssize_t bthread_recvmsg(int fd, msghdr* message, int flags) {
  return bthread_timed_recvmsg(fd, message, flags, nullptr);
}

ssize_t bthread_send(int fd, const void* buffer, size_t size, int flags) {
  return bthread_timed_send(fd, buffer, size, flags, nullptr);
}

ssize_t bthread_sendto(int fd, const void* buffer, size_t size, int flags, const sockaddr* to,
                       socklen_t length) {
  return bthread_timed_sendto(fd, buffer, size, flags, to, length, nullptr);
}

ssize_t bthread_sendmsg(int fd, const msghdr* message, int flags) {
  return bthread_timed_sendmsg(fd, message, flags, nullptr);
}

ssize_t bthread_sendfile(int to, int from, off_t* offset, size_t size) {
  return bthread_timed_sendfile(to, from, offset, size, nullptr);
}

int bthread_accept(int fd, sockaddr* address, socklen_t* length) {
  return bthread_timed_accept(fd, address, length, nullptr);
}

int bthread_accept4(int fd, sockaddr* address, socklen_t* length, int flags) {
  return bthread_timed_accept4(fd, address, length, flags, nullptr);
}

int bthread_poll(pollfd* fds, nfds_t count, int timeout_ms) {
  return AsLibc<int>(
      nullptr, [&](Nanos /*never*/) { return Poll(fds, count, DeadlineAfterMillis(timeout_ms)); });
}

int bthread_select(int limit, fd_set* readable, fd_set* writable, fd_set* exceptional,
                   timeval* timeout) {
  const SelectTimeout time(timeout);
  return AsLibc<int>(nullptr, [&](Nanos /*never*/) {
    return time.valid() ? Select(limit, readable, writable, exceptional, time.deadline()) : -EINVAL;
  });
}

int bthread_epoll_wait(int epoll_fd, epoll_event* events, int capacity, int timeout_ms) {
  return AsLibc<int>(nullptr, [&](Nanos /*never*/) {
    return WaitForEpoll(epoll_fd, events, capacity, DeadlineAfterMillis(timeout_ms));
  });
}
