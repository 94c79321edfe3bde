// poll(), select() and epoll_wait(), in all their forms.

#include "base/errno_guard.h"
#include "compat/calls.h"
#include "io/calls.h"

using namespace bthread::internal;

BTHREAD_COMPAT_API int bthread_compat_poll(pollfd* fds, nfds_t count, int timeout_ms) {
  const Nanos deadline = DeadlineAfterMillis(timeout_ms);
  return BlockingCall(Manner::kInterruptible)
      .Make([&] { return Poll(fds, count, deadline); },
            [&] { return poll(fds, count, timeout_ms); });
}

BTHREAD_COMPAT_API int bthread_compat_ppoll(pollfd* fds, nfds_t count, const timespec* timeout,
                                            const sigset_t* mask) {
  if (!IsValidDuration(timeout)) return FailWithErrno(EINVAL);
  const Nanos deadline = DeadlineAfter(timeout);
  return BlockingCall(Manner::kInterruptible, mask)
      .Make([&] { return Poll(fds, count, deadline); },
            [&] { return ppoll(fds, count, timeout, mask); });
}

BTHREAD_COMPAT_API int bthread_compat_select(int limit, fd_set* readable, fd_set* writable,
                                             fd_set* exceptional, timeval* timeout) {
  const SelectTimeout time(timeout);
  if (!time.valid()) return FailWithErrno(EINVAL);
  const Nanos deadline = time.deadline();
  return BlockingCall(Manner::kInterruptible)
      .Make([&] { return Select(limit, readable, writable, exceptional, deadline); },
            [&] { return select(limit, readable, writable, exceptional, timeout); });
}

BTHREAD_COMPAT_API int bthread_compat_pselect(int limit, fd_set* readable, fd_set* writable,
                                              fd_set* exceptional, const timespec* timeout,
                                              const sigset_t* mask) {
  if (!IsValidDuration(timeout)) return FailWithErrno(EINVAL);
  const Nanos deadline = DeadlineAfter(timeout);
  return BlockingCall(Manner::kInterruptible, mask)
      .Make([&] { return Select(limit, readable, writable, exceptional, deadline); },
            [&] { return pselect(limit, readable, writable, exceptional, timeout, mask); });
}

BTHREAD_COMPAT_API int bthread_compat_epoll_wait(int epoll_fd, epoll_event* events, int capacity,
                                                 int timeout_ms) {
  const Nanos deadline = DeadlineAfterMillis(timeout_ms);
  return BlockingCall(Manner::kInterruptible)
      .Make([&] { return WaitForEpoll(epoll_fd, events, capacity, deadline); },
            [&] { return epoll_wait(epoll_fd, events, capacity, timeout_ms); });
}

BTHREAD_COMPAT_API int bthread_compat_epoll_pwait(int epoll_fd, epoll_event* events, int capacity,
                                                  int timeout_ms, const sigset_t* mask) {
  const Nanos deadline = DeadlineAfterMillis(timeout_ms);
  return BlockingCall(Manner::kInterruptible, mask)
      .Make([&] { return WaitForEpoll(epoll_fd, events, capacity, deadline); },
            [&] { return epoll_pwait(epoll_fd, events, capacity, timeout_ms, mask); });
}

#if __GLIBC_PREREQ(2, 35)
BTHREAD_COMPAT_API int bthread_compat_epoll_pwait2(int epoll_fd, epoll_event* events, int capacity,
                                                   const timespec* timeout, const sigset_t* mask) {
  if (!IsValidDuration(timeout)) return FailWithErrno(EINVAL);
  const Nanos deadline = DeadlineAfter(timeout);
  return BlockingCall(Manner::kInterruptible, mask)
      .Make([&] { return WaitForEpoll(epoll_fd, events, capacity, deadline); },
            [&] { return epoll_pwait2(epoll_fd, events, capacity, timeout, mask); });
}
#endif
