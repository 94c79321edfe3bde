/* <locale.h>, with a locale that is the thread's own. */
#ifndef BTHREAD_COMPAT_LOCALE_H
#define BTHREAD_COMPAT_LOCALE_H
#pragma GCC system_header

#include "detail/common.h"

BTHREAD_COMPAT_REDIRECT(uselocale)

#include_next <locale.h>

#endif /* BTHREAD_COMPAT_LOCALE_H */
