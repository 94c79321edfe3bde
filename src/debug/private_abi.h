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

// The span pointer of the calling bthread, or else of the calling thread.
BTHREAD_API void** bthread_private_span_address();

// False only for a bthread that has a stack of its own.
BTHREAD_API bool bthread_private_on_thread_stack();

// Whether the caller is a bthread that can park, on a worker that has other tasks to run.
BTHREAD_API bool bthread_private_others_are_queued();

// Yields until those have had a turn, or for a fraction of a millisecond at most.
BTHREAD_API void bthread_private_yield_to_queued();

BTHREAD_API bool bthread_private_is_running(bthread_t tid);

// An int that the library keeps for brpc and never reads. It stays writable after the bthread has
// ended, so this is null only for an id that leads nowhere.
BTHREAD_API int* bthread_private_priority_index(bthread_t tid);

// How many entries a list holds, including destroyed ids that it has yet to sweep out.
BTHREAD_API size_t bthread_private_id_list_size(const bthread_id_list_t* list);

// Each returns 0 and stores a text for the caller to free(), or returns ENOMEM. The first is about
// all bthreads if `only` is 0, and returns EINVAL if that one is not running.
BTHREAD_API int bthread_private_describe_bthreads(bthread_t only, bool with_stacks, char** text);
BTHREAD_API int bthread_private_describe_id(bthread_id_t id, char** text);
BTHREAD_API int bthread_private_describe_id_pool(char** text);

}  // extern "C"
