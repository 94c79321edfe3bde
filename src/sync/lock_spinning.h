// The two cases in which a caller that finds a lock taken does better to spin than to park. Neither
// changes what a lock guarantees: afterwards the caller just tries again.
#pragma once

#include <cstdint>

#include "base/atomic.h"

namespace bthread::internal {

// For a caller that has collided with a holder, who is gone already.
//
// A lock that is held for less than a cache miss is free again before anyone can queue for it, so
// nobody parks, and yet every use drags its cache line from one CPU to another. If the threads do
// little else, one alone is faster than all together. So a thread that collides again and again
// stands back for some microseconds, longer each time, and they come to take the lock in long
// turns.
void StandBackIfCollidingOften();

// Spins while `word & mask` is `held`, for about as long as it would take to park and be stolen
// back, and only on a worker that has nothing else to run.
void SpinWhileHeld(const Atomic<uint32_t>& word, uint32_t mask, uint32_t held);

}  // namespace bthread::internal
