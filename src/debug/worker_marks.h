// Thread-local pointers outside the library that say whether their thread is a worker.
//
// brpc reads such a variable directly, and it may be loaded when workers are running already, so no
// start hook can keep it right. But initial-exec thread-locals lie at the same distances from each
// other in every thread. So from the address of one of our variables in a worker, any thread can
// work out the address of that worker's instance of brpc's.
#pragma once

namespace bthread::internal {

class TaskGroup;

// For a worker's own thread, before its first task and after its last.
void MarkWorkerThread(TaskGroup* group);
void UnmarkWorkerThread();

}  // namespace bthread::internal
