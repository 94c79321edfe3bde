/* <sched.h>, with a yield that lets other bthreads run, and settings that are the thread's own. */
#ifndef BTHREAD_COMPAT_SCHED_H
#define BTHREAD_COMPAT_SCHED_H
#pragma GCC system_header

#include "detail/common.h"

BTHREAD_COMPAT_REDIRECT(sched_yield)
BTHREAD_COMPAT_REDIRECT(sched_setaffinity)
BTHREAD_COMPAT_REDIRECT(sched_setscheduler)
BTHREAD_COMPAT_REDIRECT(sched_setparam)

#include_next <sched.h>

#endif /* BTHREAD_COMPAT_SCHED_H */
