#include "base/platform.h"

#include <linux/futex.h>
#include <sched.h>
#include <sys/eventfd.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/errno_guard.h"

namespace bthread::internal {

bool FutexWait(Atomic<uint32_t>* word, uint32_t expected, Nanos deadline) {
  const ErrnoGuard keep_errno;
  // The bitset form takes an absolute time, so a wait that is restarted does not grow longer.
  const timespec time = ToTimespec(deadline);
  return syscall(SYS_futex, word, FUTEX_WAIT_BITSET_PRIVATE, expected,
                 deadline == kNever ? nullptr : &time, nullptr, FUTEX_BITSET_MATCH_ANY) == 0 ||
         errno != ETIMEDOUT;
}

void FutexWake(Atomic<uint32_t>* word, int count) {
  const ErrnoGuard keep_errno;
  syscall(SYS_futex, word, FUTEX_WAKE_PRIVATE, count, nullptr, nullptr, 0);
}

void YieldThread() { sched_yield(); }

int PollDescriptors(pollfd* requests, size_t count, Nanos timeout) {
  timespec time = ToTimespec(timeout);
  return static_cast<int>(
      syscall(SYS_ppoll, requests, count, timeout == kNever ? nullptr : &time, nullptr, 0));
}

int OpenEpoll() { return epoll_create1(EPOLL_CLOEXEC); }

int ControlEpoll(int epoll_fd, int operation, int fd, epoll_event event) {
  return epoll_ctl(epoll_fd, operation, fd, &event);
}

int WaitEpoll(int epoll_fd, epoll_event* events, int capacity, int timeout_ms) {
  return static_cast<int>(
      syscall(SYS_epoll_pwait, epoll_fd, events, capacity, timeout_ms, nullptr, 0));
}

int OpenEvent() { return eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK); }

void RaiseEvent(int fd) {
  const eventfd_t one = 1;
  syscall(SYS_write, fd, &one, sizeof one);
}

void ClearEvent(int fd) {
  eventfd_t count = 0;
  syscall(SYS_read, fd, &count, sizeof count);
}

}  // namespace bthread::internal
