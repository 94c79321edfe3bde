// The calls that stand in for libc's, as bthread/io.h and the compat layer share them. Each returns
// its result or minus an error number.
#pragma once

#include <poll.h>
#include <sys/epoll.h>
#include <sys/select.h>
#include <sys/socket.h>
#include <sys/types.h>
#include <sys/uio.h>

#include "base/clock.h"

namespace bthread::internal {

// On what terms a call waits.
struct Terms {
  Nanos deadline = kNever;
  // Exactly as in libc: a descriptor in non-blocking mode gives EAGAIN, and a connect that is cut
  // short goes on in the kernel.
  bool like_libc = false;
};

// socket_calls.cc
ssize_t Receive(int fd, void* buffer, size_t size, int flags, sockaddr* from, socklen_t* length,
                Terms terms);
ssize_t Send(int fd, const void* buffer, size_t size, int flags, const sockaddr* to,
             socklen_t length, Terms terms);
ssize_t ReceiveMessage(int fd, msghdr* message, int flags, Terms terms);
ssize_t SendMessage(int fd, const msghdr* message, int flags, Terms terms);

// connections.cc
ssize_t Accept(int fd, sockaddr* address, socklen_t* length, int flags, Terms terms);
ssize_t Connect(int fd, const sockaddr* address, socklen_t length, Terms terms);

// read_write.cc
ssize_t Read(int fd, void* buffer, size_t size, Terms terms);
ssize_t Write(int fd, const void* buffer, size_t size, Terms terms);
ssize_t ReadParts(int fd, const iovec* parts, int count, Terms terms);
ssize_t WriteParts(int fd, const iovec* parts, int count, Terms terms);

// send_file.cc
ssize_t SendFile(int to, int from, off_t* offset, size_t size, Terms terms);

// poll.cc
ssize_t Poll(pollfd* requests, size_t count, Nanos deadline);
ssize_t Select(int limit, fd_set* readable, fd_set* writable, fd_set* exceptional, Nanos deadline);
ssize_t WaitForEpoll(int epoll_fd, epoll_event* events, int capacity, Nanos deadline);

// The deadline for a time-out as poll() takes it.
inline Nanos DeadlineAfterMillis(int timeout_ms) {
  if (timeout_ms <= 0) return timeout_ms < 0 ? kNever : kExpired;
  return Now() + timeout_ms * kMillisecond;
}

// A time-out as select() takes it, and updates it with the time that is left.
class SelectTimeout {
 public:
  explicit SelectTimeout(timeval* timeout);
  ~SelectTimeout();
  SelectTimeout(const SelectTimeout&) = delete;
  SelectTimeout& operator=(const SelectTimeout&) = delete;

  bool valid() const { return valid_; }
  Nanos deadline() const { return deadline_; }

 private:
  timeval* const timeout_;
  const bool valid_;
  Nanos deadline_ = kNever;
};

// fd_wait.cc
ssize_t Close(int fd);

}  // namespace bthread::internal
