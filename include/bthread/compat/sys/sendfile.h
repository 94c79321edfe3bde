/* <sys/sendfile.h>, with a call that parks. */
#ifndef BTHREAD_COMPAT_SYS_SENDFILE_H
#define BTHREAD_COMPAT_SYS_SENDFILE_H
#pragma GCC system_header

#include "../detail/common.h"

BTHREAD_COMPAT_REDIRECT(sendfile)
BTHREAD_COMPAT_REDIRECT_TO(sendfile64, sendfile)

#include_next <sys/sendfile.h>

#endif /* BTHREAD_COMPAT_SYS_SENDFILE_H */
