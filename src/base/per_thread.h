#pragma once

#include <pthread.h>

#include <cstdint>
#include <new>

#include "base/compiler.h"
#include "base/errno_guard.h"
#include "base/lifecycle.h"

namespace bthread::internal {

// One T for each thread, made on first use and deleted when the thread ends. Unlike a
// `thread_local` object it takes one pointer of static TLS, still works in static and thread-exit
// destructors, and is abandoned in the child of a fork. Never keep the pointer across a park.
template <typename T>
class PerThread {
 public:
  // Null if there is no memory for it.
  BTHREAD_NOINLINE static T* Get() {
    BTHREAD_READS_THREAD_STATE();
    return BTHREAD_LIKELY(instance_ != nullptr) ? instance_ : Create();
  }

 private:
  BTHREAD_COLD static T* Create() {
    const ErrnoGuard keep_errno;
    pthread_once(&once_, [] {
      has_key_ = pthread_key_create(&key_, Destroy) == 0;
      AtForkInChild(Abandon);
    });
    instance_ = new (std::nothrow) T();
    if (has_key_) pthread_setspecific(key_, instance_);
    return instance_;
  }

  static void Destroy(void* instance) {
    instance_ = nullptr;
    delete static_cast<T*>(instance);
  }

  static void Abandon() {
    instance_ = nullptr;
    if (has_key_) pthread_setspecific(key_, nullptr);
  }

  static inline BTHREAD_THREAD_LOCAL T* instance_ = nullptr;
  static inline pthread_once_t once_ = PTHREAD_ONCE_INIT;
  static inline pthread_key_t key_;
  static inline bool has_key_ = false;
};

}  // namespace bthread::internal
