// The signal, named by the flag bthread_dump_signal, that writes a dump to standard error.
#pragma once

namespace bthread::internal {

// Acts on a flag that was assigned directly, and gives the child of a fork its own thread.
void ResumeDumpSignal();

}  // namespace bthread::internal
