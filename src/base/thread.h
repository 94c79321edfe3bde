// The library's own threads.
#pragma once

#include <pthread.h>

namespace bthread::internal {

enum class ThreadSignals {
  kBlocked,  // For a thread that runs none of the user's code, so that no handler lands on it.
  kProgram,  // The mask of whoever first started any kProgram thread.
};

// Starts a joinable thread. Returns 0, or pthread_create's error after a rate-limited message that
// names `purpose` and the limits to look at. Leaves errno alone.
int StartThread(pthread_t* thread, void* (*run)(void*), void* arg, ThreadSignals signals,
                const char* purpose);

}  // namespace bthread::internal
