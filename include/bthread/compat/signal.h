/* <signal.h>, without the calls that aim at one thread: a bthread has no signal state. */
#ifndef BTHREAD_COMPAT_SIGNAL_H
#define BTHREAD_COMPAT_SIGNAL_H
#pragma GCC system_header

#include_next <signal.h>

#include "detail/common.h"

#if defined __USE_POSIX199506 || defined __USE_UNIX98
BTHREAD_COMPAT_REFUSE(pthread_kill, "a signal cannot be sent to one bthread");
BTHREAD_COMPAT_REFUSE(pthread_sigmask,
                      "a bthread has no signal mask; call sigprocmask in main before the first "
                      "pthread_create, and every thread inherits that mask");
#ifdef __USE_GNU
BTHREAD_COMPAT_REFUSE(pthread_sigqueue, "a signal cannot be sent to one bthread");
#endif
#endif

#endif /* BTHREAD_COMPAT_SIGNAL_H */
