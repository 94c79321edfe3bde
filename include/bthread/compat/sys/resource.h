/* <sys/resource.h>, with a niceness and a count of usage that are the thread's own. */
#ifndef BTHREAD_COMPAT_SYS_RESOURCE_H
#define BTHREAD_COMPAT_SYS_RESOURCE_H
#pragma GCC system_header

#include "../detail/common.h"

BTHREAD_COMPAT_REDIRECT(getrusage)
BTHREAD_COMPAT_REDIRECT(setpriority)

#include_next <sys/resource.h>

#endif /* BTHREAD_COMPAT_SYS_RESOURCE_H */
