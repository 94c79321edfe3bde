/* <signal.h>, with a mask and pending signals for each thread. */
#ifndef BTHREAD_COMPAT_SIGNAL_H
#define BTHREAD_COMPAT_SIGNAL_H
#pragma GCC system_header

#include "detail/common.h"

BTHREAD_COMPAT_REDIRECT(sigaction)
BTHREAD_COMPAT_REDIRECT(sigaltstack)
BTHREAD_COMPAT_REDIRECT(sigprocmask)
BTHREAD_COMPAT_REDIRECT(sigpending)
BTHREAD_COMPAT_REDIRECT(sighold)
BTHREAD_COMPAT_REDIRECT(sigrelse)
BTHREAD_COMPAT_REDIRECT(sigignore)
BTHREAD_COMPAT_REDIRECT(raise)
BTHREAD_COMPAT_REDIRECT(pthread_sigmask)
BTHREAD_COMPAT_REDIRECT(pthread_kill)
BTHREAD_COMPAT_REDIRECT(pthread_sigqueue)
BTHREAD_COMPAT_REDIRECT(sigwait)
BTHREAD_COMPAT_REDIRECT(sigwaitinfo)
BTHREAD_COMPAT_REDIRECT(sigtimedwait)
BTHREAD_COMPAT_REDIRECT(sigsuspend)
BTHREAD_COMPAT_REDIRECT(sysv_signal)
BTHREAD_COMPAT_REDIRECT_TO(__sysv_signal, sysv_signal)
BTHREAD_COMPAT_REDIRECT_TO(bsd_signal, signal)
#ifdef __USE_MISC /* Otherwise glibc makes it __sysv_signal. */
BTHREAD_COMPAT_REDIRECT(signal)
#endif
#ifdef __USE_XOPEN_EXTENDED /* Otherwise a program may have a variable with this name. */
BTHREAD_COMPAT_REDIRECT(sigset)
#endif

#include_next <signal.h>

/* glibc names this one's symbol directly, which leaves no other way. */
#if defined __USE_XOPEN_EXTENDED && defined BTHREAD_COMPAT && !defined __ASSEMBLER__
extern __attribute__((__visibility__("default"))) int bthread_compat_sigpause(int);
#define sigpause bthread_compat_sigpause
#endif

#if defined BTHREAD_COMPAT_PARKS && defined __USE_POSIX199506
#define sigwait(...) BTHREAD_COMPAT_PARKS(sigwait(__VA_ARGS__))
#endif

#endif /* BTHREAD_COMPAT_SIGNAL_H */
