/* <sys/select.h>, with waits that park. */
#ifndef BTHREAD_COMPAT_SYS_SELECT_H
#define BTHREAD_COMPAT_SYS_SELECT_H
#pragma GCC system_header

#include "../detail/common.h"

BTHREAD_COMPAT_REDIRECT(select)
BTHREAD_COMPAT_REDIRECT(pselect)

#include_next <sys/select.h>

#endif /* BTHREAD_COMPAT_SYS_SELECT_H */
