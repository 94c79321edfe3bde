/* <sys/wait.h>, with waits that park. */
#ifndef BTHREAD_COMPAT_SYS_WAIT_H
#define BTHREAD_COMPAT_SYS_WAIT_H
#pragma GCC system_header

#include "../detail/common.h"

BTHREAD_COMPAT_REDIRECT(wait)
BTHREAD_COMPAT_REDIRECT(waitpid)
BTHREAD_COMPAT_REDIRECT(waitid)
BTHREAD_COMPAT_REDIRECT(wait3)
BTHREAD_COMPAT_REDIRECT(wait4)

#include_next <sys/wait.h>

#endif /* BTHREAD_COMPAT_SYS_WAIT_H */
