// Clean-up handlers. They are kept in glibc's own list, the one that the Linux Standard Base
// specifies, so that glibc runs them when it cancels a thread. A LightThread takes its list along.
#pragma once

#include <pthread.h>

#include "context/stack.h"

namespace bthread::internal {

// Gives the calling kernel thread another list, and returns the one that it had.
_pthread_cleanup_buffer* ExchangeCleanups(_pthread_cleanup_buffer* list);

// Runs and removes the caller's handlers, newest first.
void RunCleanups();

// After glibc has unwound the caller's callees, of which AddressSanitizer knows nothing.
void ForgetUnwoundFrames(const Stack& stack);

// Other bthreads keep their list in a key. This takes it before the program can use up the keys.
void ReserveCleanupKey();

}  // namespace bthread::internal
