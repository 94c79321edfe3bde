// Telling the library's threads from the rest of the process's.
#pragma once

namespace bthread::internal {

// For each of the library's threads, as its first and last step.
void CountOwnThread(bool begins);

// Whether the process has a thread that is neither the caller, the library's nor the kernel's. The
// answer may be a wrong yes while threads start or end. It is no where /proc cannot be believed.
bool HasForeignThreads();

}  // namespace bthread::internal
