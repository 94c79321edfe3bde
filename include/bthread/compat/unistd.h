/* <unistd.h>, with calls that park. */
#ifndef BTHREAD_COMPAT_UNISTD_H
#define BTHREAD_COMPAT_UNISTD_H
#pragma GCC system_header

#include "detail/common.h"

BTHREAD_COMPAT_REDIRECT(sleep)
BTHREAD_COMPAT_REDIRECT(usleep)
BTHREAD_COMPAT_REDIRECT(pause)
BTHREAD_COMPAT_REDIRECT(read)
BTHREAD_COMPAT_REDIRECT(write)
BTHREAD_COMPAT_REDIRECT(pread)
BTHREAD_COMPAT_REDIRECT(pwrite)
BTHREAD_COMPAT_REDIRECT_TO(pread64, pread)
BTHREAD_COMPAT_REDIRECT_TO(pwrite64, pwrite)
BTHREAD_COMPAT_REDIRECT_TO(__read_chk, read_chk)
BTHREAD_COMPAT_REDIRECT_TO(__pread_chk, pread_chk)
BTHREAD_COMPAT_REDIRECT_TO(__pread64_chk, pread_chk)
BTHREAD_COMPAT_REDIRECT(fsync)
BTHREAD_COMPAT_REDIRECT(fdatasync)
BTHREAD_COMPAT_REDIRECT(close)
BTHREAD_COMPAT_REDIRECT(fork)
/* The child of a real vfork would share its parent's scheduler. */
BTHREAD_COMPAT_REDIRECT_TO(vfork, fork)
#if defined __USE_MISC || defined __USE_XOPEN /* Otherwise a program may have its own. */
BTHREAD_COMPAT_REDIRECT(nice)
#endif

#include_next <unistd.h>

#endif /* BTHREAD_COMPAT_UNISTD_H */
