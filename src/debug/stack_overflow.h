// Says which bthread has overflowed its stack, before the process dies of it.
#pragma once

namespace bthread::internal {

// Installs the handler of SIGSEGV, if the flag bthread_report_stack_overflow asks for it.
void WatchForStackOverflow();

// For a worker's own thread, before its first task and after its last.
void StartWatchingWorker();
void StopWatchingWorker();

}  // namespace bthread::internal
