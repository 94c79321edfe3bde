#include "sched/hooks.h"

#include "base/log.h"
#include "sync/contention.h"
namespace bthread::internal {
void OnRuntimeStart() {}
void OnWorkerStart(TaskGroup*) {}
void OnWorkerStop(TaskGroup*) {}
void OnSwitch(TaskGroup*, TaskMeta*, TaskMeta*) {}
void OnTaskEnd(TaskGroup*, TaskMeta*) {}
void OnCanaryBroken(TaskMeta*) { Die("stack overflow"); }
void OnContention(const void*, Nanos) {}
void OnMutexAcquired(const void*) {}
void OnMutexReleased(const void*) {}
void OnMutexBlocked(const void*) {}
}  // namespace bthread::internal
