/* What the compat headers share.
 *
 * Each one wraps glibc's header of the same name and keeps its types, constants and declarations,
 * so the program's feature-test macros decide what is declared, and a struct has one layout
 * whatever a file includes. Only the symbols behind the declarations change: after
 * BTHREAD_COMPAT_REDIRECT(f), a call of f, or its address, refers to bthread_compat_f. That is no
 * macro, so a variable or a member named `sleep` is left alone. */
#ifndef BTHREAD_COMPAT_DETAIL_COMMON_H
#define BTHREAD_COMPAT_DETAIL_COMMON_H
#pragma GCC system_header

/* C++ gets the headers as they are, and an error from those that declare threads. */
#ifndef __cplusplus

#include <features.h>

/* Defined wherever the compat headers are in force. */
#define BTHREAD_COMPAT 1

#ifdef __ASSEMBLER__
#define BTHREAD_COMPAT_PRAGMA(text)
#else
#define BTHREAD_COMPAT_PRAGMA(text) _Pragma(#text)
#endif

/* Each goes before the function's declaration, and does nothing if there is none. */
#define BTHREAD_COMPAT_REDIRECT_TO(name, target) \
  BTHREAD_COMPAT_PRAGMA(redefine_extname name bthread_compat_##target)
#define BTHREAD_COMPAT_REDIRECT(name) \
  BTHREAD_COMPAT_PRAGMA(redefine_extname name bthread_compat_##name)

/* For _FORTIFY_SOURCE and 64-bit offsets glibc names a declaration's symbol itself, with the macros
 * below, and the pragma has no say. So those are made to look the symbol up in this list. */
#define BTHREAD_COMPAT_SYMBOL_read ~, "bthread_compat_read"
#define BTHREAD_COMPAT_SYMBOL_pread ~, "bthread_compat_pread"
#define BTHREAD_COMPAT_SYMBOL_recv ~, "bthread_compat_recv"
#define BTHREAD_COMPAT_SYMBOL_recvfrom ~, "bthread_compat_recvfrom"
#define BTHREAD_COMPAT_SYMBOL_poll ~, "bthread_compat_poll"
#define BTHREAD_COMPAT_SYMBOL_ppoll ~, "bthread_compat_ppoll"
#define BTHREAD_COMPAT_SYMBOL_sched_yield ~, "bthread_compat_sched_yield"
#define BTHREAD_COMPAT_SYMBOL_pread64 ~, "bthread_compat_pread"
#define BTHREAD_COMPAT_SYMBOL_pwrite64 ~, "bthread_compat_pwrite"
#define BTHREAD_COMPAT_SYMBOL_preadv64 ~, "bthread_compat_preadv"
#define BTHREAD_COMPAT_SYMBOL_pwritev64 ~, "bthread_compat_pwritev"
#define BTHREAD_COMPAT_SYMBOL_sendfile64 ~, "bthread_compat_sendfile"
#define BTHREAD_COMPAT_SYMBOL___read_chk ~, "bthread_compat_read_chk"
#define BTHREAD_COMPAT_SYMBOL___pread_chk ~, "bthread_compat_pread_chk"
#define BTHREAD_COMPAT_SYMBOL___recv_chk ~, "bthread_compat_recv_chk"
#define BTHREAD_COMPAT_SYMBOL___recvfrom_chk ~, "bthread_compat_recvfrom_chk"
#define BTHREAD_COMPAT_SYMBOL___poll_chk ~, "bthread_compat_poll_chk"
#define BTHREAD_COMPAT_SYMBOL___ppoll_chk ~, "bthread_compat_ppoll_chk"
#define BTHREAD_COMPAT_SYMBOL___pread64_chk ~, "bthread_compat_pread_chk"
#define BTHREAD_COMPAT_SYMBOL___longjmp_chk ~, "bthread_compat_longjmp_chk"
#define BTHREAD_COMPAT_SYMBOL___sysv_signal ~, "bthread_compat_sysv_signal"

#define BTHREAD_COMPAT_SECOND(first, second, ...) second
#define BTHREAD_COMPAT_CHOOSE(...) BTHREAD_COMPAT_SECOND(__VA_ARGS__)
#undef __REDIRECT
#define __REDIRECT(name, parameters, symbol) \
  name parameters __asm__(BTHREAD_COMPAT_CHOOSE(BTHREAD_COMPAT_SYMBOL_##symbol, #symbol, ~))
#undef __REDIRECT_NTH
#define __REDIRECT_NTH(name, parameters, symbol) \
  name parameters __asm__(BTHREAD_COMPAT_CHOOSE(BTHREAD_COMPAT_SYMBOL_##symbol, #symbol, ~)) __THROW
#undef __REDIRECT_NTHNL
#define __REDIRECT_NTHNL(name, parameters, symbol)                                           \
  name parameters __asm__(BTHREAD_COMPAT_CHOOSE(BTHREAD_COMPAT_SYMBOL_##symbol, #symbol, ~)) \
      __THROWNL

/* For calls that return an error number and can park, as in `errno = pthread_join(...)`.
 * When the right side of an assignment is a bare call, GCC finds the address on the left first, and
 * after a park that is another worker's errno. It evaluates a call's arguments before either. */
#if !defined __clang__ && !defined BTHREAD_COMPAT_NO_CALL_MACROS && !defined __ASSEMBLER__
extern __inline__ __attribute__((__gnu_inline__, __always_inline__)) int bthread_compat_result(
    int __result) {
  return __result;
}
#define BTHREAD_COMPAT_PARKS(call) bthread_compat_result(call)
#endif

#else
#define BTHREAD_COMPAT_REDIRECT_TO(name, target)
#define BTHREAD_COMPAT_REDIRECT(name)
#endif /* __cplusplus */

#endif /* BTHREAD_COMPAT_DETAIL_COMMON_H */
