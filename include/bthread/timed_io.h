// The calls of io.h and the descriptor waits of unstable.h, with a <chrono> deadline on any clock.
// One value then bounds a whole exchange, over sockets, channels and selects alike. Each gives the
// results of its bthread_timed_ namesake, and none times out before the deadline's own clock says.
#ifndef BTHREAD_TIMED_IO_H
#define BTHREAD_TIMED_IO_H

#include <bthread/chrono.h>
#include <bthread/io.h>
#include <bthread/unstable.h>

#include <chrono>
#include <cstddef>

namespace bthread {
namespace header_detail {

inline bool HasPassed(const timespec& abstime) {
  const timespec now = to_timespec(std::chrono::system_clock::now().time_since_epoch());
  return now.tv_sec != abstime.tv_sec ? now.tv_sec > abstime.tv_sec
                                      : now.tv_nsec >= abstime.tv_nsec;
}

// WaitUntil() for `Result call(const timespec* abstime)`, which reports through errno.
template <typename Result, typename Clock, typename Duration, typename Call>
Result CallUntil(const std::chrono::time_point<Clock, Duration>& deadline, Call call) {
  const int saved_errno = errno;
  Result result = 0;
  WaitUntil(deadline, [&](const timespec* abstime) {
    errno = saved_errno;
    result = call(abstime);
    // A connection can time out by itself, long before the deadline. That is no reason to go on.
    return result < 0 && errno == ETIMEDOUT && HasPassed(*abstime) ? ETIMEDOUT : 0;
  });
  return result;
}

}  // namespace header_detail

template <typename Clock, typename Duration>
ssize_t read_until(int fd, void* buffer, std::size_t size,
                   const std::chrono::time_point<Clock, Duration>& deadline) {
  return header_detail::CallUntil<ssize_t>(
      deadline, [=](const timespec* time) { return bthread_timed_read(fd, buffer, size, time); });
}

template <typename Clock, typename Duration>
ssize_t write_until(int fd, const void* buffer, std::size_t size,
                    const std::chrono::time_point<Clock, Duration>& deadline) {
  return header_detail::CallUntil<ssize_t>(
      deadline, [=](const timespec* time) { return bthread_timed_write(fd, buffer, size, time); });
}

template <typename Clock, typename Duration>
ssize_t recv_until(int fd, void* buffer, std::size_t size, int flags,
                   const std::chrono::time_point<Clock, Duration>& deadline) {
  return header_detail::CallUntil<ssize_t>(deadline, [=](const timespec* time) {
    return bthread_timed_recv(fd, buffer, size, flags, time);
  });
}

template <typename Clock, typename Duration>
ssize_t send_until(int fd, const void* buffer, std::size_t size, int flags,
                   const std::chrono::time_point<Clock, Duration>& deadline) {
  return header_detail::CallUntil<ssize_t>(deadline, [=](const timespec* time) {
    return bthread_timed_send(fd, buffer, size, flags, time);
  });
}

template <typename Clock, typename Duration>
int accept_until(int fd, sockaddr* address, socklen_t* length,
                 const std::chrono::time_point<Clock, Duration>& deadline) {
  return header_detail::CallUntil<int>(deadline, [=](const timespec* time) {
    return bthread_timed_accept(fd, address, length, time);
  });
}

template <typename Clock, typename Duration>
int connect_until(int fd, const sockaddr* address, socklen_t length,
                  const std::chrono::time_point<Clock, Duration>& deadline) {
  return header_detail::CallUntil<int>(deadline, [=](const timespec* time) {
    return bthread_timed_connect(fd, address, length, time);
  });
}

template <typename Clock, typename Duration>
int fd_wait_until(int fd, unsigned epoll_events,
                  const std::chrono::time_point<Clock, Duration>& deadline) {
  return header_detail::CallUntil<int>(
      deadline, [=](const timespec* time) { return bthread_fd_timedwait(fd, epoll_events, time); });
}

// Returns 0 when the time is up.
template <typename Clock, typename Duration>
int poll_until(pollfd* fds, nfds_t count,
               const std::chrono::time_point<Clock, Duration>& deadline) {
  int ready = 0;
  header_detail::WaitUntil(deadline, [&](const timespec* time) {
    ready = bthread_timed_poll(fds, count, time);
    return ready == 0 ? ETIMEDOUT : 0;
  });
  return ready;
}

}  // namespace bthread

#endif  // BTHREAD_TIMED_IO_H
