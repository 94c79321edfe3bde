// What the layers above may ask about the global TimerThread.
#pragma once

#include <cstddef>

namespace bthread::internal {

// How many of its timers have neither begun nor been removed. Takes no lock and starts nothing.
size_t PendingCallbackTimers();

}  // namespace bthread::internal
