// Who holds which mutex, and who waits for it, while the flag bthread_detect_deadlocks is on.
#pragma once

#include <string>

namespace bthread::internal {

// Acts on a flag that was assigned directly.
void ResumeDeadlockDetection();

// Like `bthread 5 "name"` or `thread 7`; empty if the holder is not known.
std::string DescribeHolder(const void* mutex);

}  // namespace bthread::internal
