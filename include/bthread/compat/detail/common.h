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

#ifdef __cplusplus
#error "bthread/compat is for C only: the C++ standard library needs the real pthread types."
#endif

/* Defined wherever the compat headers are in force. */
#define BTHREAD_COMPAT 1

#ifdef __ASSEMBLER__
#define BTHREAD_COMPAT_PRAGMA(text)
#else
#define BTHREAD_COMPAT_PRAGMA(text) _Pragma(#text)
#endif

/* Goes before the function's declaration, and does nothing if there is none. */
#define BTHREAD_COMPAT_REDIRECT(name) \
  BTHREAD_COMPAT_PRAGMA(redefine_extname name bthread_compat_##name)

/* Goes after the function's declaration, and makes any use of it a compile error. Older compilers
 * catch only calls. */
#if defined __clang__ || __GNUC__ >= 12
#define BTHREAD_COMPAT_ERROR(text) __attribute__((__unavailable__(text)))
#else
#define BTHREAD_COMPAT_ERROR(text) __attribute__((__error__(text)))
#endif
#define BTHREAD_COMPAT_REFUSE(name, why) \
  extern __typeof__(name) name BTHREAD_COMPAT_ERROR("not supported by bthread/compat: " why)

#endif /* BTHREAD_COMPAT_DETAIL_COMMON_H */
