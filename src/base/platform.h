// The edge between the scheduler and the machine: clocks, futexes, threads and descriptor
// readiness. With base/atomic.h, this is all that the simulator (test/sim) and the model checker
// (test/model) replace in order to run the library's own code. They define BTHREAD_INSTRUMENTED and
// link their own definitions in place of platform.cc, thread.cc and cpu_count.cc.
#pragma once

#include <poll.h>
#include <pthread.h>
#include <sys/epoll.h>
#include <sys/types.h>

#include <csignal>
#include <cstddef>
#include <cstdint>
#include <ctime>
#include <limits>

#include "base/atomic.h"

namespace bthread::internal {

// ---- Time ----

using Nanos = int64_t;
inline constexpr Nanos kSecond = 1000000000;
inline constexpr Nanos kNever = std::numeric_limits<Nanos>::max();

Nanos ReadClock(clockid_t clock);

// One round of a busy wait.
void CpuRelax();

// ---- Futexes. Neither call changes errno. ----

// Blocks the thread while *word == expected. Returns false once the deadline, on the monotonic
// clock, has passed. True means only "look again", since signals and stray wake-ups end it too.
bool FutexWait(Atomic<uint32_t>* word, uint32_t expected, Nanos deadline = kNever);

// Wakes up to `count` threads. It does not touch the word, which may have been freed.
void FutexWake(Atomic<uint32_t>* word, int count = 1);

// ---- Threads and CPUs ----

enum class ThreadSignals {
  kBlocked,  // For a thread that runs none of the user's code, so that no handler lands on it.
  kProgram,  // ProgramMask().
};

// The signal mask for threads that run the program's code: that of whoever first needed it.
sigset_t ProgramMask();
// For threads that start later. Bit n - 1 stands for signal n.
void AddToProgramMask(uint64_t signals);

// Starts a joinable thread. It belongs to the process, so it takes its affinity and, where
// permitted, its priority from the main thread and not from the caller. Returns 0, or
// pthread_create's error after a rate-limited message that names `purpose` and the limits to look
// at. Leaves errno alone.
int StartThread(pthread_t* thread, void* (*run)(void*), void* arg, ThreadSignals signals,
                const char* purpose);

// Later threads take the affinity and priority that the main thread has now, so that it may go on
// to bind itself to one CPU. For the start of the runtime, which serialises the calls.
void FixThreadSettings();

void JoinThread(pthread_t thread);
void DetachThread(pthread_t thread);

// The kernel's name for the calling thread.
pid_t CurrentThreadId();

// Whether a thread of this process sleeps in the kernel, rather than runs or waits for a CPU.
bool IsThreadBlocked(pid_t thread);

// The calling thread's real-time priority, from 1 to 99; or 0 if it has none.
int RealTimePriority();

// Offers the caller's CPU to another thread.
void YieldThread();

// How many CPUs the process may use: its affinity, capped by its cgroups' quotas. At least 1.
int UsableCpuCount();

// The CPU that the caller was on a moment ago; -1 if the kernel will not say.
int CurrentCpu();

// ---- Descriptor readiness. These report as the system calls do, through errno. ----
//
// None is a cancellation point: pthread_cancel() must not end a thread halfway through a wake-up.

// ppoll(). The time-out is a duration, or kNever. It stands still while the process is stopped.
int PollDescriptors(pollfd* requests, size_t count, Nanos timeout);

int OpenEpoll();
int ControlEpoll(int epoll_fd, int operation, int fd, epoll_event event);
int WaitEpoll(int epoll_fd, epoll_event* events, int capacity, int timeout_ms);

// An eventfd is readable from RaiseEvent() until ClearEvent().
int OpenEvent();
void RaiseEvent(int fd);
void ClearEvent(int fd);

// ---- What the simulator must be told in order to judge the scheduler ----

struct TaskMeta;

// A task is about to be queued.
void TraceRunnable(const TaskMeta* task);
// The calling worker turns to a task, or to its own loop.
void TraceRunning(const TaskMeta* task);

// ---- On a real machine, those that hot paths use cost no call ----

#ifndef BTHREAD_INSTRUMENTED

inline Nanos ReadClock(clockid_t clock) {
  timespec time;
  clock_gettime(clock, &time);
  return time.tv_sec * kSecond + time.tv_nsec;
}

inline void CpuRelax() {
#if defined(__x86_64__)
  __builtin_ia32_pause();
#else
  asm volatile("isb" ::: "memory");  // `yield` does nothing on most cores.
#endif
}

inline void TraceRunnable(const TaskMeta* /*task*/) {}
inline void TraceRunning(const TaskMeta* /*task*/) {}

#endif

}  // namespace bthread::internal
