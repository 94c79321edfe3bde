// The span pointer, which a tracer passes from a bthread to those that it starts.
#pragma once

#include "task/task_meta.h"

namespace bthread::internal {

// Runs the user's hooks for a bthread whose function has returned. They may park.
void FinishSpan(TaskMeta* task);

}  // namespace bthread::internal
