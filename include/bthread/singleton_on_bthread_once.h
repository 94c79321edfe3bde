// A singleton whose constructor may park. That of a function's `static` object must not: the
// compiler's guard blocks the workers of all who wait for it.
#ifndef BTHREAD_SINGLETON_ON_BTHREAD_ONCE_H
#define BTHREAD_SINGLETON_ON_BTHREAD_ONCE_H

#include <bthread/bthread.h>

namespace bthread {

// The one T, made by the first caller while the others park, and never destroyed. If the
// constructor throws, the next caller tries again.
template <typename T>
T* get_leaky_singleton() {
  static bthread_once_t once;  // Both are constant-initialised, so they have no guard.
  static T* instance = nullptr;
  bthread_once(&once, [] { instance = new T(); });
  return instance;
}

}  // namespace bthread

#endif  // BTHREAD_SINGLETON_ON_BTHREAD_ONCE_H
