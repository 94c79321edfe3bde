// The parts of a bthread's state that brpc reaches into.
#ifndef BTHREAD_BRPC_TASK_META_H
#define BTHREAD_BRPC_TASK_META_H

#include <bthread/bthread.h>
#include <bthread/butex.h>

namespace bthread {

// Both structs are views of fields inside the library, hence may_alias.

// It holds the span pointer and nothing else, so that assigning a whole one, however old, cannot
// disturb the caller's keys.
struct __attribute__((may_alias)) LocalStorage {
  void* rpcz_parent_span;
};

struct __attribute__((may_alias)) TaskMeta {
  int priority_index;  // The library does not act on it.
};

// The calling bthread's, or else the calling thread's. A bthread's stays in place when it moves to
// another worker. None of these parks.
BTHREAD_API LocalStorage* tls_bls_ptr();
BTHREAD_API LocalStorage* get_ptr_tls_bls();
BTHREAD_API LocalStorage get_tls_bls();
BTHREAD_API void set_tls_bls(LocalStorage storage);

}  // namespace bthread

// The same as a variable. The expansion starts with a name, so that `bthread::tls_bls` works.
#define tls_bls tls_bls_ptr()[0]

#endif  // BTHREAD_BRPC_TASK_META_H
