/* <semaphore.h>, with unnamed semaphores that park. */
#ifndef BTHREAD_COMPAT_SEMAPHORE_H
#define BTHREAD_COMPAT_SEMAPHORE_H
#pragma GCC system_header

#include "detail/common.h"

BTHREAD_COMPAT_REDIRECT(sem_init)
BTHREAD_COMPAT_REDIRECT(sem_destroy)
BTHREAD_COMPAT_REDIRECT(sem_wait)
BTHREAD_COMPAT_REDIRECT(sem_trywait)
BTHREAD_COMPAT_REDIRECT(sem_timedwait)
BTHREAD_COMPAT_REDIRECT(sem_clockwait)
BTHREAD_COMPAT_REDIRECT(sem_post)
BTHREAD_COMPAT_REDIRECT(sem_getvalue)

#include_next <semaphore.h>

BTHREAD_COMPAT_REFUSE(sem_open, "named semaphores are shared between processes");
BTHREAD_COMPAT_REFUSE(sem_close, "named semaphores are shared between processes");
BTHREAD_COMPAT_REFUSE(sem_unlink, "named semaphores are shared between processes");

#endif /* BTHREAD_COMPAT_SEMAPHORE_H */
