/* <time.h>, with sleeps that park and a CPU clock that is the thread's own. */
#ifndef BTHREAD_COMPAT_TIME_H
#define BTHREAD_COMPAT_TIME_H
#pragma GCC system_header

#include "detail/common.h"

BTHREAD_COMPAT_REDIRECT(nanosleep)
BTHREAD_COMPAT_REDIRECT(clock_nanosleep)
BTHREAD_COMPAT_REDIRECT(clock_gettime)

#include_next <time.h>

#endif /* BTHREAD_COMPAT_TIME_H */
