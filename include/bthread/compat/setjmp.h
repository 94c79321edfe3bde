/* <setjmp.h>, with a jump that restores the thread's own mask. */
#ifndef BTHREAD_COMPAT_SETJMP_H
#define BTHREAD_COMPAT_SETJMP_H
#pragma GCC system_header

#include "detail/common.h"

#if !defined __USE_FORTIFY_LEVEL || __USE_FORTIFY_LEVEL == 0 /* Otherwise it is __longjmp_chk. */
BTHREAD_COMPAT_REDIRECT(siglongjmp)
BTHREAD_COMPAT_REDIRECT_TO(longjmp, siglongjmp)
BTHREAD_COMPAT_REDIRECT_TO(_longjmp, siglongjmp)
#endif

#include_next <setjmp.h>

#endif /* BTHREAD_COMPAT_SETJMP_H */
