// A kernel thread that runs one bthread and nothing else.
//
// It is no worker and has no queues. To the library its bthread is a plain thread that happens to
// have an id: waits block the thread, and whatever it starts or wakes goes to the pool from
// outside. The bthread keeps its stack, and so passes from a worker to the thread and back by two
// ordinary switches.
#pragma once

#include <pthread.h>

#include <cstdint>
#include <exception>

#include "base/atomic.h"
#include "context/switch.h"
#include "task/task_meta.h"

namespace bthread::internal {

class OwnThread {
 public:
  // A thread that has the process's settings, blocks every signal and waits for its bthread. Null
  // if none can be made.
  static OwnThread* Start();
  // Ends and deletes one that has not been entered.
  void Dismiss();

  pthread_t id() const { return thread_; }

  // Moves the calling bthread, which can_park(), to this thread.
  void Enter();

  // ---- For the bthread, once it is here ----

  // The calling thread's, or null.
  static OwnThread* Current();
  TaskMeta* task() const { return task_; }

  // Entering counts as one lock, and the last unlock leaves. False if the lock is CallOnStack()'s.
  void Lock() { ++locks_; }
  bool Unlock();
  // Moves back to the pool, waits until the thread has ended, and deletes this.
  void Leave();

  // Runs fn(arg) on the thread's own stack, and passes on what it throws.
  void* CallOnStack(void* (*fn)(void*), void* arg);

 private:
  enum : uint32_t { kStarting, kVacant, kOffered, kDismissed };
  struct StackCall {
    void* (*fn)(void*);
    void* value;  // The argument, and then the result.
    std::exception_ptr thrown;
  };

  static void* Main(void* self);
  void Advance(uint32_t state);
  void AwaitChangeFrom(uint32_t state);
  void Host();
  Transfer JumpToHost();

  pthread_t thread_{};
  Atomic<uint32_t> state_{kStarting};
  TaskMeta* task_ = nullptr;

  Stack own_stack_{};
  ThreadState thread_state_;
  Switcher switcher_;
  void* host_context_ = nullptr;  // Host(), while the bthread runs on its own stack.
  StackCall* call_ = nullptr;
  int locks_ = 0;
};

// Between these two the calling bthread keeps whichever thread it is on, and its waits block that.
// They nest, and do nothing in a plain thread.
void HoldThread();
void ReleaseThread();

}  // namespace bthread::internal
