// The kernel's futex. Neither call changes errno.
#pragma once

#include <cstdint>

#include "base/atomic.h"
#include "base/clock.h"

namespace bthread::internal {

// Blocks the thread while *word == expected. Returns false once the deadline has passed; true means
// only "look again", since signals and stray wake-ups end the wait too.
bool FutexWait(Atomic<uint32_t>* word, uint32_t expected, Nanos deadline = kNever);

// Wakes up to `count` threads. It does not touch the word, which may have been freed.
void FutexWake(Atomic<uint32_t>* word, int count = 1);

}  // namespace bthread::internal
