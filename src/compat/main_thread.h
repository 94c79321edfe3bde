// The main thread as POSIX has it: it can end before the others, and they can join it. glibc would
// then wait for the workers too, which never end. So it lingers until the last created thread has
// ended, and calls exit(0).
#pragma once

#include <bthread/types.h>
#include <pthread.h>

#include "base/clock.h"

namespace bthread::internal {

// Its id, as glibc has it.
pthread_t MainThread();
bool IsMainThread();

// In the child of a fork. A LightThread keeps its id there, which is then the main thread's alias.
void BecomeMainThread(bthread_t alias);
bthread_t MainThreadsAlias();

// Its last step, after its keys' destructors.
[[noreturn]] void OutliveOtherThreads(void* result);

// Each returns 0, or EINVAL if it has been joined or detached. The join may give ETIMEDOUT or
// ECANCELED.
int JoinMainThread(void** result, Nanos deadline);
int DetachMainThread();

// What the process must outlive: every bthread, and that many more kernel threads. Call the first
// after starting either kind.
void CountCreation();
void CountKernelThreads(int change);

}  // namespace bthread::internal
