// Gets a signal that is meant for the process to a thread that will take it, though that thread is
// parked and the kernel knows nothing of it.
//
// An idle worker blocks every signal that the main thread or any LightThread has ever blocked. So
// it never takes one that nobody should, and in the many programs whose threads all have one mask,
// no switch needs a system call. What that leaves pending, the router hands out. It is a thread,
// started on first need, and it also does for handlers what they may not do themselves.
#pragma once

#include <cstdint>

#include "base/signal_set.h"

namespace bthread::internal {

SignalSet IdleMask();

// None of these is for a handler, and none parks. The first comes before a thread starts with that
// mask, or when it has changed to it.
void NoteThreadMask(SignalSet mask);
void NoteMainThreadMask(SignalSet mask);
void NoteAwaited(SignalSet signals);

// A handler is being installed. From then on the router runs whenever there are bthreads.
void NoteHandler();
bool HasHandlers();
void StartRouterIfHandlersNeedIt();
void StartRouter();

// Has the router call job(argument) soon, if it has been started. Safe in a handler.
void RunOnRouter(void (*job)(uintptr_t), uintptr_t argument);

}  // namespace bthread::internal
