// What a thread does when it has run into a lock that is held for less than a cache miss.
//
// Such a lock is free again before the thread could queue for it, so nobody parks, and yet every
// use of it drags its cache line from one CPU to another. If the threads do little else, one alone
// is faster than all together. So a thread that collides again and again stands back, for longer
// each time, and they come to take the lock in long turns.
#pragma once

namespace bthread::internal {

// Call it before trying again. It returns at once, or spins for a few microseconds.
void StandBackIfCollidingOften();

}  // namespace bthread::internal
