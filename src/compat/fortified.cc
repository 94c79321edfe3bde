// What _FORTIFY_SOURCE calls when it knows the size of a buffer but not that of the transfer.

#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include "compat/compat.h"

extern "C" {
[[noreturn]] void __chk_fail();

BTHREAD_API decltype(read) bthread_compat_read;
BTHREAD_API decltype(pread) bthread_compat_pread;
BTHREAD_API decltype(recv) bthread_compat_recv;
BTHREAD_API decltype(recvfrom) bthread_compat_recvfrom;
BTHREAD_API decltype(poll) bthread_compat_poll;
BTHREAD_API decltype(ppoll) bthread_compat_ppoll;
}

BTHREAD_COMPAT_API ssize_t bthread_compat_read_chk(int fd, void* buffer, size_t size, size_t room) {
  if (size > room) __chk_fail();
  return bthread_compat_read(fd, buffer, size);
}

BTHREAD_COMPAT_API ssize_t bthread_compat_pread_chk(int fd, void* buffer, size_t size, off_t offset,
                                                    size_t room) {
  if (size > room) __chk_fail();
  return bthread_compat_pread(fd, buffer, size, offset);
}

BTHREAD_COMPAT_API ssize_t bthread_compat_recv_chk(int fd, void* buffer, size_t size, size_t room,
                                                   int flags) {
  if (size > room) __chk_fail();
  return bthread_compat_recv(fd, buffer, size, flags);
}

BTHREAD_COMPAT_API ssize_t bthread_compat_recvfrom_chk(int fd, void* buffer, size_t size,
                                                       size_t room, int flags, sockaddr* from,
                                                       socklen_t* length) {
  if (size > room) __chk_fail();
  return bthread_compat_recvfrom(fd, buffer, size, flags, from, length);
}

BTHREAD_COMPAT_API int bthread_compat_poll_chk(pollfd* fds, nfds_t count, int timeout_ms,
                                               size_t room) {
  if (count > room / sizeof *fds) __chk_fail();
  return bthread_compat_poll(fds, count, timeout_ms);
}

BTHREAD_COMPAT_API int bthread_compat_ppoll_chk(pollfd* fds, nfds_t count, const timespec* timeout,
                                                const sigset_t* mask, size_t room) {
  if (count > room / sizeof *fds) __chk_fail();
  return bthread_compat_ppoll(fds, count, timeout, mask);
}
