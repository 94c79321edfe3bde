/* <semaphore.h>, with waits that park. */
#ifndef BTHREAD_COMPAT_SEMAPHORE_H
#define BTHREAD_COMPAT_SEMAPHORE_H
#pragma GCC system_header

#include "detail/common.h"

#ifdef __cplusplus
#error "bthread/compat is for C only: the C++ standard library needs the real pthread types."
#endif

BTHREAD_COMPAT_REDIRECT(sem_init)
BTHREAD_COMPAT_REDIRECT(sem_wait)
BTHREAD_COMPAT_REDIRECT(sem_trywait)
BTHREAD_COMPAT_REDIRECT(sem_timedwait)
BTHREAD_COMPAT_REDIRECT(sem_clockwait)
BTHREAD_COMPAT_REDIRECT(sem_post)

#include_next <semaphore.h>

#endif /* BTHREAD_COMPAT_SEMAPHORE_H */
