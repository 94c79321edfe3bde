#include "sched/hooks.h"
namespace bthread::internal {
void* InheritSpan() { return nullptr; }
void FinishTaskLocals(TaskMeta*) {}
}  // namespace bthread::internal
