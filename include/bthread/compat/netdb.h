/* <netdb.h>, with a lookup that parks. */
#ifndef BTHREAD_COMPAT_NETDB_H
#define BTHREAD_COMPAT_NETDB_H
#pragma GCC system_header

#include "detail/common.h"

BTHREAD_COMPAT_REDIRECT(getaddrinfo)

#include_next <netdb.h>

#endif /* BTHREAD_COMPAT_NETDB_H */
