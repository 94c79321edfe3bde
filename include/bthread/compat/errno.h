/* <errno.h>, with an `errno` that stays right when a thread moves between workers. */
#ifndef BTHREAD_COMPAT_ERRNO_H
#define BTHREAD_COMPAT_ERRNO_H
#pragma GCC system_header

#include_next <errno.h>

#include "detail/common.h"

#if !defined __ASSEMBLER__ && !defined __cplusplus
/* Unlike glibc's function it is not `const`, so no compiler keeps its result across a call. */
extern __attribute__((__visibility__("default"))) int* bthread_errno_location(void);
#undef errno
#define errno (*bthread_errno_location())
#endif

#endif /* BTHREAD_COMPAT_ERRNO_H */
