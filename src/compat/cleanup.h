// Clean-up handlers, and pthread_exit(), which runs them. A thread's handlers are a list through
// its stack, and the head of the list is the value of a key.
#pragma once

namespace bthread::internal {

// Creates that key. Call it before giving the program any, since the program may use them all up.
void ReserveCleanupKey();

}  // namespace bthread::internal
