// A thread's name, which is its bthread's, cut to the length that the kernel allows.
#pragma once

#include "task/task_meta.h"

namespace bthread::internal {

// Writes 16 bytes, the last of which is 0.
void CopyThreadName(const TaskMeta& task, char* out);

// PR_SET_NAME and PR_GET_NAME, for a caller that is a bthread. The second may fail without /proc.
void SetOwnName(const char* name);
bool GetOwnName(char* out);

}  // namespace bthread::internal
