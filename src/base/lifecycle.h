// Process-wide events that any layer can subscribe to when it is first used.
#pragma once

#include "base/atomic.h"
#include "base/compiler.h"

namespace bthread::internal {

// Subscribing again with the same function does nothing.

// `reset` runs in the child of a fork, on its only thread. Any lock may have been held, and any
// structure half changed, by a thread that is gone: start afresh and abandon the old memory.
void AtForkInChild(void (*reset)());

// `stop` runs in bthread_stop_world(), and stops and joins a layer's own threads.
void AtStopWorld(void (*stop)());

// `trim` gives unused memory back, and returns true if a later call may give more. The monitor
// thread runs it about once a second while bthreads run, and then until it returns false.
void AtHousekeeping(bool (*trim)());

// For the scheduler. MarkWorldStopped() is true the first time only.
bool MarkWorldStopped();
void RunStopWorldHandlers();
bool RunHousekeeping();

// Whether bthread_stop_world() has begun in this process.
extern Atomic<bool> g_world_stopped;
inline bool WorldStopped() { return g_world_stopped.load(memory_order_seq_cst); }

}  // namespace bthread::internal
