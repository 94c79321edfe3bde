// The two cases in which a caller that finds a lock taken does better to spin than to park. Neither
// changes what a lock guarantees: afterwards the caller just tries again.
#pragma once

#include <cstdint>

#include "base/atomic.h"
#include "base/clock.h"

namespace bthread::internal {

// A lock that is held for less than a cache miss is free again before anyone can queue for it, so
// nobody parks, and yet every use drags its cache line from one CPU to another. If the threads do
// little else, one alone is faster than all together. So a thread that collides again and again
// stands back for some microseconds, longer each time, and they come to take the lock in long
// turns.
//
// Call the first on finding a lock taken, and the second if it then proves free with no waiting.
void StandBackIfCollidingOften();
void NoteCollision();

// Bounds a spin to about as long as it would take to park and be stolen back.
class SpinBudget {
 public:
  // Waits for a moment. False once the time is up, and at once if there is only one CPU.
  bool Pause();

 private:
  Nanos end_ = 0;
};

// Spins while `word & mask` is `held`, within that budget, and only
// on a worker that has nothing else to run. Returns whether it spun.
bool SpinWhileHeld(const Atomic<uint32_t>& word, uint32_t mask, uint32_t held);

}  // namespace bthread::internal
