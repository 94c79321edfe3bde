/* Input and output that park the calling bthread instead of blocking its worker.
 *
 * These calls take the arguments of their libc namesakes and give the same results, -1 with errno
 * on failure. They are for sockets and pipes in either blocking mode, and never change that mode.
 * Where libc would block or fail with EAGAIN, they park; a plain thread blocks. A regular file is
 * simply read or written, so use bthread_blocking() if the disk may be slow.
 *
 * A wait ends early with EAGAIN when the socket's SO_RCVTIMEO or SO_SNDTIMEO is up, and with EBADF
 * when bthread_close() closes the descriptor. Neither a signal nor bthread_interrupt() ends it.
 *
 * The bthread_timed_ forms also fail with ETIMEDOUT if they would still have to wait at `abstime`,
 * an absolute CLOCK_REALTIME time or null for never. A transfer that has moved some bytes returns
 * their count in place of any of these errors.
 *
 * In a cancelled member of a scope (see scope.h) every call but bthread_blocking() fails with
 * ECANCELED, unless it has moved some bytes. timed_io.h has forms with <chrono> deadlines. */
#ifndef BTHREAD_IO_H
#define BTHREAD_IO_H

#include <bthread/errno.h>
#include <bthread/types.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/types.h>
#include <time.h>

#ifdef __cplusplus
extern "C" {
#endif

struct timespec;

/* Parks until there is something to read, or the end has come. */
BTHREAD_API ssize_t bthread_read(int fd, void* buffer, size_t size);
BTHREAD_API ssize_t bthread_timed_read(int fd, void* buffer, size_t size,
                                       const struct timespec* abstime);

/* Parks until everything is written if the descriptor is in blocking mode, else until some is. */
BTHREAD_API ssize_t bthread_write(int fd, const void* buffer, size_t size);
BTHREAD_API ssize_t bthread_timed_write(int fd, const void* buffer, size_t size,
                                        const struct timespec* abstime);

/* The same with flags. MSG_DONTWAIT never parks; MSG_WAITALL fills the buffer in either mode. */
BTHREAD_API ssize_t bthread_recv(int fd, void* buffer, size_t size, int flags);
BTHREAD_API ssize_t bthread_timed_recv(int fd, void* buffer, size_t size, int flags,
                                       const struct timespec* abstime);
BTHREAD_API ssize_t bthread_send(int fd, const void* buffer, size_t size, int flags);
BTHREAD_API ssize_t bthread_timed_send(int fd, const void* buffer, size_t size, int flags,
                                       const struct timespec* abstime);

/* Parks until there is a connection. If another process accepts from the same listener, make that
 * non-blocking: a blocking one can hold the worker when the other process wins the race. */
BTHREAD_API int bthread_accept(int fd, struct sockaddr* address, socklen_t* length);
BTHREAD_API int bthread_timed_accept(int fd, struct sockaddr* address, socklen_t* length,
                                     const struct timespec* abstime);

/* Parks until a descriptor has an event. Both return 0 when the time is up. A descriptor that
 * bthread_close() closes meanwhile reports POLLNVAL. */
BTHREAD_API int bthread_poll(struct pollfd* fds, nfds_t count, int timeout_ms);
BTHREAD_API int bthread_timed_poll(struct pollfd* fds, nfds_t count,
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
