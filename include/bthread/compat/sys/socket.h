/* <sys/socket.h>, with calls that park. */
#ifndef BTHREAD_COMPAT_SYS_SOCKET_H
#define BTHREAD_COMPAT_SYS_SOCKET_H
#pragma GCC system_header

#include "../detail/common.h"

BTHREAD_COMPAT_REDIRECT(accept)
BTHREAD_COMPAT_REDIRECT(accept4)
BTHREAD_COMPAT_REDIRECT(connect)
BTHREAD_COMPAT_REDIRECT(recv)
BTHREAD_COMPAT_REDIRECT(recvfrom)
BTHREAD_COMPAT_REDIRECT(recvmsg)
BTHREAD_COMPAT_REDIRECT(recvmmsg)
BTHREAD_COMPAT_REDIRECT(send)
BTHREAD_COMPAT_REDIRECT(sendto)
BTHREAD_COMPAT_REDIRECT(sendmsg)
BTHREAD_COMPAT_REDIRECT(sendmmsg)
BTHREAD_COMPAT_REDIRECT_TO(__recv_chk, recv_chk)
BTHREAD_COMPAT_REDIRECT_TO(__recvfrom_chk, recvfrom_chk)

#include_next <sys/socket.h>

#endif /* BTHREAD_COMPAT_SYS_SOCKET_H */
