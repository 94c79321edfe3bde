/* An `errno` that stays right when a bthread moves between workers, and the ESTOP error. */
#ifndef BTHREAD_ERRNO_H
#define BTHREAD_ERRNO_H

#include <errno.h>

#ifdef __cplusplus
extern "C" {
#endif

/* -20: the wait was ended by bthread_stop(), or the library has been stopped. */
extern __attribute__((visibility("default"))) const int ESTOP;

/* The address of the current thread's errno. Unlike libc's function it is not declared `const`,
 * so no compiler keeps its result across a call that may park. */
__attribute__((visibility("default"))) int* bthread_errno_location(void);

#ifdef __cplusplus
}
#endif

#undef errno
#define errno (*bthread_errno_location())

#endif /* BTHREAD_ERRNO_H */
