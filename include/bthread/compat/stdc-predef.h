/* <stdc-predef.h>, which GCC reads before every file and <features.h> includes for other compilers.
 * It deals with thread-local variables, which a program can declare without any header. */
#ifndef BTHREAD_COMPAT_STDC_PREDEF_H
#define BTHREAD_COMPAT_STDC_PREDEF_H
#pragma GCC system_header

#include_next <stdc-predef.h>

#if defined __cplusplus || defined __ASSEMBLER__ || defined BTHREAD_COMPAT_WORKER_LOCALS
/* Nothing to say. */
#elif defined BTHREAD_COMPAT_KERNEL_THREADS

/* One such file is enough for the whole process. */
extern __attribute__((__visibility__("default"))) void bthread_compat_use_kernel_threads(void);
static __attribute__((__constructor__(101))) void bthread_compat_choose_threads(void) {
  bthread_compat_use_kernel_threads();
}

#else

/* clang-format off */
#define BTHREAD_COMPAT_WARN_OF_THREAD_LOCAL _Pragma("GCC warning \"under bthread/compat this thread-local variable belongs to the worker, not to the thread: compile with -DBTHREAD_COMPAT_KERNEL_THREADS, or use a pthread key\"")
/* clang-format on */
#define __thread BTHREAD_COMPAT_WARN_OF_THREAD_LOCAL __thread
#define _Thread_local BTHREAD_COMPAT_WARN_OF_THREAD_LOCAL _Thread_local
#if defined __STDC_VERSION__ && __STDC_VERSION__ >= 202311L /* Where it is a keyword. */
#define thread_local BTHREAD_COMPAT_WARN_OF_THREAD_LOCAL thread_local
#endif

#endif

#endif /* BTHREAD_COMPAT_STDC_PREDEF_H */
