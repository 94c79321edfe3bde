// A worker's calls into the layers above it. Each is defined in the folder named, and bound at
// link time.
#pragma once

#include "task/task_meta.h"

namespace bthread::internal {

class TaskGroup;

// ---- sync/ ----

// Wakes those that wait in the queue at &task->life.
void WakeQueuedJoiners(TaskMeta* task);

// ---- local/ ----

// Runs in the starter of a BTHREAD_INHERIT_SPAN bthread, and may park. Returns the child's span.
void* InheritSpan();

// Runs in an ending bthread that has BTHREAD_INHERIT_SPAN or any of its `locals` set, and may park.
// It ends the span and destroys or pools the key table. It runs again if user code in it calls
// bthread_exit(). The scheduler clears `locals` afterwards.
void FinishTaskLocals(TaskMeta* task);

// ---- compat/ ----

// Runs just before a switch from or to a bthread that has_posix_state(), which libc and the kernel
// keep with the thread. `to` is null if the thread is left with no bthread. It must not park.
void OnPosixSwitch(TaskMeta* to);

// ---- debug/ ----

// Runs before the first worker is created, in each process.
void OnRuntimeStart();

// Run on a worker's thread, before its first task and after its last.
void OnWorkerStart(TaskGroup* group);
void OnWorkerStop(TaskGroup* group);

// The same on an OwnThread.
void OnOwnThreadStart();
void OnOwnThreadStop();

// Runs just before a switch, on the stack being left, while g_observe_switches is not 0 or either
// task is watched or `to` has a ready_at. `from` or `to` is null for the worker's loop, and `from`
// also after OnTaskEnd(). The context of `to` is 0 already, and its stack as yet untouched. It must
// not park.
void OnSwitch(TaskGroup* group, TaskMeta* from, TaskMeta* to);
// Under the same conditions: runs in an ending bthread while its id is still live.
void OnTaskEnd(TaskGroup* group, TaskMeta* task);

// The bthread's canary is broken. It does not return.
[[noreturn]] void OnCanaryBroken(TaskMeta* task);

}  // namespace bthread::internal
