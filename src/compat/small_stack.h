// Kernel threads with small stacks.
//
// glibc takes a thread's static thread-locals out of its stack, and glog, which this library
// loads, has 30 KiB of them. That is more than PTHREAD_STACK_MIN. So glibc is asked for a larger
// stack than the program wants. If the program has a stack of its own, the thread moves there.
#pragma once

#include <pthread.h>

#include <cstddef>

namespace bthread::internal {

// The stack that the program has put in the attributes. Its size is 0 if there is none.
struct GivenStack {
  static GivenStack In(const pthread_attr_t& attr);

  // Whether glibc is not told of it.
  bool is_small() const;
  void* Call(void* (*fn)(void*), void* arg) const;

  char* low;
  size_t size;
};

// pthread_create(), with room for the thread-locals. If the given stack is_small(), `run` must
// Call() the program's function on that.
int CreateWithRoom(pthread_t* glibc_id, const pthread_attr_t& attr, void* (*run)(void*), void* arg);

}  // namespace bthread::internal
