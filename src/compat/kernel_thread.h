// The threads that are glibc's: the main thread, those that were created with something that a
// bthread cannot have, and those of other libraries.
#pragma once

#include <pthread.h>

#include "compat/main_thread.h"
#include "task/task_meta.h"

namespace bthread::internal {

// ---- Ids. A bthread's pthread_t is its bthread_t, whose top bit is always clear. A kernel
// thread's is glibc's own, an address, with that bit set. ----

bool IsKernelThread(pthread_t id);
pthread_t GlibcId(pthread_t id);
pthread_t IdOfKernelThread(pthread_t glibc_id);

// For a bthread that is no live LightThread: whether it has ended, and its id is still good.
bool HasEndedUnjoined(pthread_t id);

// ---- Life ----

int StartKernelThread(pthread_t* id, const pthread_attr_t& attr, void* (*fn)(void*), void* arg);
// For the creator of a thread of either kind.
void NoteThreadCreated();
[[noreturn]] void ExitKernelThread(void* result);

// Cancels it as glibc does, and ends a wait that it has lent its stand-in.
int CancelKernelThread(pthread_t glibc_id);
// The caller's: see ThreadsStandIn(). Null if it has been cancelled, or there is no memory.
TaskMeta* UncancelledStandIn();

}  // namespace bthread::internal
