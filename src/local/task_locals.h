#pragma once

#include "task/task_meta.h"

namespace bthread::internal {

// The calling bthread's keys, span and assigned data, or else the calling thread's. The pointer
// stays right across a park.
TaskLocals* CurrentLocals();

}  // namespace bthread::internal
