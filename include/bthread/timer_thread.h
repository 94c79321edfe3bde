// A thread that runs callbacks at given times.
#ifndef BTHREAD_TIMER_THREAD_H
#define BTHREAD_TIMER_THREAD_H

#include <bthread/mutex.h>  // Programs written for brpc rely on it.
#include <bthread/types.h>
#include <pthread.h>
#include <time.h>

#include <string>

namespace bthread {

struct TimerThreadOptions {
  // Scheduling threads are spread over this many locks. 1 to 1024.
  size_t num_buckets = 13;
  // Accepted for compatibility; has no effect.
  std::string bvar_prefix;
};

// Callbacks run one at a time, in deadline order and never early, so a slow one delays the rest.
// All calls but the destructor are thread-safe. In the child of a fork the pending tasks are gone,
// and a TimerThread that was running gets a new thread when it is next used.
class BTHREAD_API TimerThread {
 public:
  typedef uint64_t TaskId;
  static const TaskId INVALID_TASK_ID = 0;

  constexpr TimerThread() : opaque_(nullptr) {}
  // Stops and joins.
  ~TimerThread();
  TimerThread(const TimerThread&) = delete;
  TimerThread& operator=(const TimerThread&) = delete;

  // Starts the thread, unless it is running. Null means the default options. Returns 0; EINVAL;
  // ENOMEM; EAGAIN if no thread can be created; ESTOP once it or the world has been stopped.
  int start(const TimerThreadOptions* options);

  // Drops the pending tasks and parks until the thread has ended. From one of its own callbacks it
  // returns at once, and the thread ends after that callback.
  void stop_and_join();

  // Has fn(arg) run at abstime, on CLOCK_REALTIME. Returns INVALID_TASK_ID if the thread is not
  // running, an argument is bad, or memory has run out. Never parks.
  TaskId schedule(void (*fn)(void*), void* arg, const timespec& abstime);

  // 0 if the task was removed before it began, 1 if it is running now, and -1 if it is gone or was
  // never this thread's. Never parks.
  int unschedule(TaskId task_id);

  // 0 before start().
  pthread_t thread_id() const;

 private:
  __attribute__((unused)) mutable void* opaque_;
};

// The TimerThread behind bthread_timer_add(), started if need be. Null if it cannot be started.
BTHREAD_API TimerThread* get_or_create_global_timer_thread();

// The same, but null in a process that has used neither it nor any bthread.
BTHREAD_API TimerThread* get_global_timer_thread();

}  // namespace bthread

#endif  // BTHREAD_TIMER_THREAD_H
