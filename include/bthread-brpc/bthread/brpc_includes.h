/* The headers of butil and bvar that brpc's sources use without including them, where they exist.
 * Every header of libbthread includes types.h or errno.h, whose wrappers here bring this one in. */
#ifndef BTHREAD_BRPC_INCLUDES_H
#define BTHREAD_BRPC_INCLUDES_H

#if defined(__cplusplus) && defined(__has_include)
extern "C++" { /* A C header may be included inside extern "C". */
#if __has_include(<butil/macros.h>)
#include <butil/macros.h>
#endif
#if __has_include(<butil/atomicops.h>)
#include <butil/atomicops.h>
#endif
#if __has_include(<butil/errno.h>)
#include <butil/errno.h>
#endif
#if __has_include(<butil/logging.h>)
#include <butil/logging.h>
#endif
#if __has_include(<butil/scoped_lock.h>)
#include <butil/scoped_lock.h>
#endif
#if __has_include(<butil/time.h>)
#include <butil/time.h>
#endif
#if __has_include(<bvar/bvar.h>)
#include <bvar/bvar.h>
#endif
}
#endif

#endif /* BTHREAD_BRPC_INCLUDES_H */
