#pragma once

namespace bthread::internal {

// Reads the cpu_set flag, once for each runtime, before its first worker is created.
void LoadCpuSets();

// Names and binds the calling worker thread, and runs the program's start hooks.
void SetUpWorkerThread(int tag, int index);

}  // namespace bthread::internal
