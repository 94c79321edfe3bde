/* <sched.h>, with a yield that lets other bthreads run. */
#ifndef BTHREAD_COMPAT_SCHED_H
#define BTHREAD_COMPAT_SCHED_H
#pragma GCC system_header

#include "detail/common.h"

BTHREAD_COMPAT_REDIRECT(sched_yield)

#include_next <sched.h>

#endif /* BTHREAD_COMPAT_SCHED_H */
