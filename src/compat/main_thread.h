// The main thread as POSIX has it: it can end before the others, and they can join it.
#pragma once

#include <pthread.h>

#include "base/clock.h"

namespace bthread::internal {

// The main thread's id, as glibc has it.
pthread_t MainThread();

// pthread_exit() for the main thread. Its stack is unwound and its key destructors run; then it
// waits for the last bthread to end, and calls exit(0).
[[noreturn]] void ExitMainThread(void* result);

// Each returns 0, or EINVAL if it has been joined or detached. The join may give ETIMEDOUT.
int JoinMainThread(void** result, Nanos deadline);
int DetachMainThread();

// Call after starting a bthread that the process must outlive.
void NoteThreadCreated();

}  // namespace bthread::internal
