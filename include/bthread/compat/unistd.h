/* <unistd.h>, with sleeps that park. */
#ifndef BTHREAD_COMPAT_UNISTD_H
#define BTHREAD_COMPAT_UNISTD_H
#pragma GCC system_header

#include "detail/common.h"

BTHREAD_COMPAT_REDIRECT(sleep)
BTHREAD_COMPAT_REDIRECT(usleep)

#include_next <unistd.h>

#endif /* BTHREAD_COMPAT_UNISTD_H */
