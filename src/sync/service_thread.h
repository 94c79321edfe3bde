// A thread that the library runs for one of the user's objects, and bthread_stop_world() stops.
#pragma once

#include <pthread.h>

#include <cstdint>
#include <mutex>

#include "base/atomic.h"

namespace bthread::internal {

// It counts references, because its owner may let go from one of the thread's own callbacks. Make
// one with `new`, which gives the first reference.
class ServiceThread {
 public:
  ServiceThread(const ServiceThread&) = delete;
  ServiceThread& operator=(const ServiceThread&) = delete;

  // Once only. Returns 0, EAGAIN, or ESTOP if the world has stopped.
  int Start(const char* name, const char* purpose);

  // Makes Run() return soon. Any thread may call it, any number of times. It does not block.
  virtual void RequestStop() = 0;

  // Parks until the thread has ended, or returns at once on that thread. Any number may call it.
  void Join();

  void Ref() { references_.fetch_add(1, memory_order_relaxed); }
  void Unref();

  pthread_t id() const { return thread_; }

  // In the child of a fork there is no such thread, and the object is to be abandoned.
  bool inherited() const { return generation_ != current_generation_; }

  static void StopAll();
  static void ResetAfterFork();

  // In the ring of running threads.
  ServiceThread* next = nullptr;
  ServiceThread* prev = nullptr;

 protected:
  ServiceThread() = default;
  virtual ~ServiceThread();

  virtual void Run() = 0;

 private:
  static void* Main(void* self);
  void Finish();

  static inline uint32_t current_generation_ = 0;  // How many forks led to this process.

  const uint32_t generation_ = current_generation_;
  Atomic<int> references_{1};
  const char* name_ = nullptr;
  pthread_t thread_{};
  bool finished_ = false;  // Under the lock of the wait queue at its address.
  std::mutex join_mutex_;
  bool joinable_ = false;  // Under join_mutex_, once started.
};

}  // namespace bthread::internal
