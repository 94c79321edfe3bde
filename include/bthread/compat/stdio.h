/* <stdio.h>, with stream locks that keep a thread on its worker. */
#ifndef BTHREAD_COMPAT_STDIO_H
#define BTHREAD_COMPAT_STDIO_H
#pragma GCC system_header

#include "detail/common.h"

BTHREAD_COMPAT_REDIRECT(flockfile)
BTHREAD_COMPAT_REDIRECT(ftrylockfile)
BTHREAD_COMPAT_REDIRECT(funlockfile)

#include_next <stdio.h>

#endif /* BTHREAD_COMPAT_STDIO_H */
