// Kernel threads with small stacks.
//
// glibc takes a thread's static thread-locals out of its stack, and glog, which this library
// loads, has 30 KiB of them. That is more than PTHREAD_STACK_MIN. So glibc is asked for a larger
// stack than the program wants. If the program's own stack is too small for them, the thread
// starts on one of glibc's and moves there.
#pragma once

#include <pthread.h>

namespace bthread::internal {

// Whether the program has put a stack of its own in the attributes.
bool HasGivenStack(const pthread_attr_t& attr);

// pthread_create(), with room for the thread-locals. `run` must wait until this has returned, and
// then call the program's function through CallOnGivenStack().
int CreateWithRoom(pthread_t* glibc_id, const pthread_attr_t& attr, void* (*run)(void*), void* arg);
void* CallOnGivenStack(void* (*fn)(void*), void* arg);

// pthread_getattr_np(), which knows of that move.
int GetKernelThreadAttributes(pthread_t glibc_id, pthread_attr_t* attr);

}  // namespace bthread::internal
