/* <sys/epoll.h>, with waits that park. */
#ifndef BTHREAD_COMPAT_SYS_EPOLL_H
#define BTHREAD_COMPAT_SYS_EPOLL_H
#pragma GCC system_header

#include "../detail/common.h"

BTHREAD_COMPAT_REDIRECT(epoll_wait)
BTHREAD_COMPAT_REDIRECT(epoll_pwait)
BTHREAD_COMPAT_REDIRECT(epoll_pwait2)

#include_next <sys/epoll.h>

#endif /* BTHREAD_COMPAT_SYS_EPOLL_H */
