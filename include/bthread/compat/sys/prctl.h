/* <sys/prctl.h>, with settings that are the thread's own. */
#ifndef BTHREAD_COMPAT_SYS_PRCTL_H
#define BTHREAD_COMPAT_SYS_PRCTL_H
#pragma GCC system_header

#include "../detail/common.h"

BTHREAD_COMPAT_REDIRECT(prctl)

#include_next <sys/prctl.h>

#endif /* BTHREAD_COMPAT_SYS_PRCTL_H */
