/* Input and output that park the calling bthread instead of blocking its worker.
 *
 * These calls take the arguments of their libc namesakes and give the same results, -1 with errno
 * on failure. Sockets and pipes may be in either blocking mode. Where libc would block or fail with
 * EAGAIN, these park; a plain thread blocks. docs/io.md lists the few other differences.
 *
 * A wait ends early with EAGAIN when the socket's SO_RCVTIMEO or SO_SNDTIMEO is up, and with EBADF
 * when bthread_close() closes the descriptor. Neither a signal nor bthread_interrupt() ends it.
 *
 * The bthread_timed_ forms also fail with ETIMEDOUT if they would still have to wait at `abstime`,
 * an absolute CLOCK_REALTIME time or null for never. A transfer that has moved some bytes returns
 * their count in place of any of these errors.
 *
 * In a cancelled member of a scope (see scope.h) every call but bthread_close() and
 * bthread_blocking() fails with ECANCELED, unless it has moved some bytes. timed_io.h has forms
 * with <chrono> deadlines. */
#ifndef BTHREAD_IO_H
#define BTHREAD_IO_H

#include <bthread/errno.h>
#include <bthread/types.h>
#include <poll.h>
#include <sys/select.h>
#include <sys/socket.h>
#include <sys/types.h>
#include <sys/uio.h>
#include <time.h>

#ifdef __cplusplus
extern "C" {
#endif

struct addrinfo;
struct epoll_event;
struct timespec;

/* ---- Sockets, pipes and terminals ---- */

/* These park until there is something to read, or the end has come. On a file they are like
 * bthread_pread(). */
BTHREAD_API ssize_t bthread_read(int fd, void* buffer, size_t size);
BTHREAD_API ssize_t bthread_timed_read(int fd, void* buffer, size_t size,
                                       const struct timespec* abstime);
BTHREAD_API ssize_t bthread_readv(int fd, const struct iovec* parts, int count);
BTHREAD_API ssize_t bthread_timed_readv(int fd, const struct iovec* parts, int count,
                                        const struct timespec* abstime);

/* These park until everything is written if the descriptor is in blocking mode, else until some is.
 * On a file they park only if it was opened with O_DIRECT, O_SYNC or O_DSYNC. */
BTHREAD_API ssize_t bthread_write(int fd, const void* buffer, size_t size);
BTHREAD_API ssize_t bthread_timed_write(int fd, const void* buffer, size_t size,
                                        const struct timespec* abstime);
BTHREAD_API ssize_t bthread_writev(int fd, const struct iovec* parts, int count);
BTHREAD_API ssize_t bthread_timed_writev(int fd, const struct iovec* parts, int count,
                                         const struct timespec* abstime);

/* The same with flags. MSG_DONTWAIT never parks; MSG_WAITALL fills the buffer in either mode. */
BTHREAD_API ssize_t bthread_recv(int fd, void* buffer, size_t size, int flags);
BTHREAD_API ssize_t bthread_timed_recv(int fd, void* buffer, size_t size, int flags,
                                       const struct timespec* abstime);
BTHREAD_API ssize_t bthread_recvfrom(int fd, void* buffer, size_t size, int flags,
                                     struct sockaddr* from, socklen_t* length);
BTHREAD_API ssize_t bthread_timed_recvfrom(int fd, void* buffer, size_t size, int flags,
                                           struct sockaddr* from, socklen_t* length,
                                           const struct timespec* abstime);
BTHREAD_API ssize_t bthread_recvmsg(int fd, struct msghdr* message, int flags);
BTHREAD_API ssize_t bthread_timed_recvmsg(int fd, struct msghdr* message, int flags,
                                          const struct timespec* abstime);
BTHREAD_API ssize_t bthread_send(int fd, const void* buffer, size_t size, int flags);
BTHREAD_API ssize_t bthread_timed_send(int fd, const void* buffer, size_t size, int flags,
                                       const struct timespec* abstime);
BTHREAD_API ssize_t bthread_sendto(int fd, const void* buffer, size_t size, int flags,
                                   const struct sockaddr* to, socklen_t length);
BTHREAD_API ssize_t bthread_timed_sendto(int fd, const void* buffer, size_t size, int flags,
                                         const struct sockaddr* to, socklen_t length,
                                         const struct timespec* abstime);
BTHREAD_API ssize_t bthread_sendmsg(int fd, const struct msghdr* message, int flags);
BTHREAD_API ssize_t bthread_timed_sendmsg(int fd, const struct msghdr* message, int flags,
                                          const struct timespec* abstime);

/* Parks as bthread_write() does, but stops at a full pipe as sendfile() does. To a pipe, or in
 * non-blocking mode, it copies nothing but holds the worker while it reads the disk. Otherwise it
 * copies, and parks for the disk. */
BTHREAD_API ssize_t bthread_sendfile(int to, int from, off_t* offset, size_t size);
BTHREAD_API ssize_t bthread_timed_sendfile(int to, int from, off_t* offset, size_t size,
                                           const struct timespec* abstime);

/* These park until there is a connection. If another process accepts from the same listener, make
 * that non-blocking: a blocking one can hold the worker when the other process wins the race. */
BTHREAD_API int bthread_accept(int fd, struct sockaddr* address, socklen_t* length);
BTHREAD_API int bthread_timed_accept(int fd, struct sockaddr* address, socklen_t* length,
                                     const struct timespec* abstime);
BTHREAD_API int bthread_accept4(int fd, struct sockaddr* address, socklen_t* length, int flags);
BTHREAD_API int bthread_timed_accept4(int fd, struct sockaddr* address, socklen_t* length,
                                      int flags, const struct timespec* abstime);

/* Parks until the connection is made or has failed. The blocking mode is left as it was. */
BTHREAD_API int bthread_connect(int fd, const struct sockaddr* address, socklen_t length);
BTHREAD_API int bthread_timed_connect(int fd, const struct sockaddr* address, socklen_t length,
                                      const struct timespec* abstime);

/* close() that also ends the waits on the descriptor. It never parks. */
BTHREAD_API int bthread_close(int fd);

/* ---- Waiting for events. Each returns 0 when the time is up. ---- */

/* A descriptor that bthread_close() closes meanwhile reports POLLNVAL. */
BTHREAD_API int bthread_poll(struct pollfd* fds, nfds_t count, int timeout_ms);
BTHREAD_API int bthread_timed_poll(struct pollfd* fds, nfds_t count,
                                   const struct timespec* abstime);

/* As on Linux, the first leaves in *timeout the time that was left. */
BTHREAD_API int bthread_select(int limit, fd_set* readable, fd_set* writable, fd_set* exceptional,
                               struct timeval* timeout);
BTHREAD_API int bthread_timed_select(int limit, fd_set* readable, fd_set* writable,
                                     fd_set* exceptional, const struct timespec* abstime);

BTHREAD_API int bthread_epoll_wait(int epoll_fd, struct epoll_event* events, int capacity,
                                   int timeout_ms);
BTHREAD_API int bthread_timed_epoll_wait(int epoll_fd, struct epoll_event* events, int capacity,
                                         const struct timespec* abstime);

/* ---- Disks ----
 *
 * These park until the operation is over. Once it has begun nothing ends it early, so the buffer is
 * always the caller's again on return. A read that the page cache can serve does not park. */

BTHREAD_API ssize_t bthread_pread(int fd, void* buffer, size_t size, off_t offset);
BTHREAD_API ssize_t bthread_preadv(int fd, const struct iovec* parts, int count, off_t offset);
BTHREAD_API ssize_t bthread_pwrite(int fd, const void* buffer, size_t size, off_t offset);
BTHREAD_API ssize_t bthread_pwritev(int fd, const struct iovec* parts, int count, off_t offset);
BTHREAD_API int bthread_fsync(int fd);
BTHREAD_API int bthread_fdatasync(int fd);

/* ---- Names, and anything else that blocks ---- */

/* Parks while a helper thread makes the lookup, and returns as getaddrinfo() does. A time-out or a
 * cancellation gives EAI_SYSTEM, with errno ETIMEDOUT or ECANCELED. */
BTHREAD_API int bthread_getaddrinfo(const char* host, const char* service,
                                    const struct addrinfo* hints, struct addrinfo** addresses);
BTHREAD_API int bthread_timed_getaddrinfo(const char* host, const char* service,
                                          const struct addrinfo* hints, struct addrinfo** addresses,
                                          const struct timespec* abstime);

/* Runs fn(arg), which may block, on a helper thread while the caller parks. Returns its result,
 * and leaves errno as fn did. At most FLAGS_bthread_max_blocking_threads calls run at once, and the
 * rest wait in order. fn runs outside any bthread, so it does not see the caller's keys.
 *
 * A caller that cannot park runs fn itself, as does any caller if not one thread can be created.
 * A null fn gives null, with errno EINVAL. */
BTHREAD_API void* bthread_blocking(void* (*fn)(void*), void* arg);

#ifdef __cplusplus
} /* extern "C" */
#endif

#endif /* BTHREAD_IO_H */
