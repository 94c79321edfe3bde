/* <time.h>, with sleeps that park and a CPU clock that is the thread's own. */
#ifndef BTHREAD_COMPAT_TIME_H
#define BTHREAD_COMPAT_TIME_H
#pragma GCC system_header

#include "detail/common.h"

BTHREAD_COMPAT_REDIRECT(nanosleep)
BTHREAD_COMPAT_REDIRECT(clock_nanosleep)
BTHREAD_COMPAT_REDIRECT(clock_gettime)
BTHREAD_COMPAT_REDIRECT(timer_create)

#include_next <time.h>

#if defined BTHREAD_COMPAT_PARKS && defined __USE_XOPEN2K
#define clock_nanosleep(...) BTHREAD_COMPAT_PARKS(clock_nanosleep(__VA_ARGS__))
#endif

#endif /* BTHREAD_COMPAT_TIME_H */
