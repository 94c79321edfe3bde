// What the brpc adapter needs beyond the public calls. These symbols are exported under a private
// version, and this header is not installed: they may change in any release.
#pragma once

#include <bthread/types.h>

#include <cstddef>

extern "C" {

// Names a thread-local pointer of the adapter's that is not null on workers, and only on them.
struct bthread_private_worker_mark {
  ptrdiff_t offset;  // The members are the library's.
  bthread_private_worker_mark* next;
};

// `variable` is the calling thread's instance of an initial-exec thread-local. The library sets it
// on every worker, present and future, until the mark is removed.
BTHREAD_API void bthread_private_add_worker_mark(bthread_private_worker_mark* mark, void* variable);
BTHREAD_API void bthread_private_remove_worker_mark(bthread_private_worker_mark* mark);

}  // extern "C"
