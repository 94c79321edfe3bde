// How many workers there are to be: the flags and calls that say so.
#pragma once

#include <vector>

namespace bthread::internal {

class WorkerPool;

// The number of pools that the runtime has, or will start with.
int TagCount();

// Sizes a new runtime's pools from the flags. The configuration mutex is held.
void ApplyInitialConcurrency(const std::vector<WorkerPool*>& pools);

}  // namespace bthread::internal
