/* <sys/poll.h>, with waits that park. */
#ifndef BTHREAD_COMPAT_SYS_POLL_H
#define BTHREAD_COMPAT_SYS_POLL_H
#pragma GCC system_header

#include "../detail/common.h"

BTHREAD_COMPAT_REDIRECT(poll)
BTHREAD_COMPAT_REDIRECT(ppoll)
BTHREAD_COMPAT_REDIRECT_TO(__poll_chk, poll_chk)
BTHREAD_COMPAT_REDIRECT_TO(__ppoll_chk, ppoll_chk)

#include_next <sys/poll.h>

#endif /* BTHREAD_COMPAT_SYS_POLL_H */
