/* <sys/uio.h>, with calls that park. */
#ifndef BTHREAD_COMPAT_SYS_UIO_H
#define BTHREAD_COMPAT_SYS_UIO_H
#pragma GCC system_header

#include "../detail/common.h"

BTHREAD_COMPAT_REDIRECT(readv)
BTHREAD_COMPAT_REDIRECT(writev)
BTHREAD_COMPAT_REDIRECT(preadv)
BTHREAD_COMPAT_REDIRECT(pwritev)
BTHREAD_COMPAT_REDIRECT_TO(preadv64, preadv)
BTHREAD_COMPAT_REDIRECT_TO(pwritev64, pwritev)

#include_next <sys/uio.h>

#endif /* BTHREAD_COMPAT_SYS_UIO_H */
