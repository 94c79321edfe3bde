// The two frames around every call of this layer's that can wait. They make a wait of the library's
// into what POSIX says it is: something that a signal interrupts or not, and a cancellation point
// or not. Either may end the thread, or run a handler that does not return, at its start and its
// end.
#pragma once

#include <bthread/errno.h>
#include <sys/types.h>

#include <algorithm>
#include <csignal>
#include <functional>
#include <utility>

#include "base/clock.h"
#include "compat/compat.h"
#include "compat/light_thread.h"

namespace bthread::internal {

// ---- Calls that libc has too, and that fail with EINTR ----

enum class Manner {
  kRestartable,     // SA_RESTART makes it go on.
  kInterruptible,   // Any handler ends it.
  kSleep,           // The same, and in a member of a scope so does the scope's cancellation.
  kOnlyForSignals,  // The same, and it means nothing in a bthread that is no LightThread.
};

class BlockingCall {
 public:
  // `mask`, unless null, is the thread's for as long as the call lasts.
  explicit BlockingCall(Manner manner, const sigset_t* mask = nullptr)
      : manner_(manner), mask_(mask) {}
  // kRestartable, unless the descriptor is a socket with that time-out set.
  BlockingCall(int fd, int timeout_option) : fd_(fd), timeout_option_(timeout_option) {}

  // A caller that parks gets parked(), which returns its result or minus an error number, and is
  // repeated after -ECANCELED if the call is to go on. Any other gets libc().
  template <typename Parked, typename Libc>
  auto Make(Parked parked, Libc libc) -> decltype(libc()) {
    const int saved_errno = errno;
    while (Begin()) {
      ssize_t result = parked();
      if (!End(&result)) continue;
      errno = result < 0 ? static_cast<int>(-result) : saved_errno;
      return result < 0 ? -1 : static_cast<decltype(libc())>(result);
    }
    errno = saved_errno;
    return libc();
  }

 private:
  bool Begin();
  bool End(ssize_t* result);
  bool Restarts(Interruption interruption) const;

  const Manner manner_ = Manner::kRestartable;
  const sigset_t* const mask_ = nullptr;
  const int fd_ = -1;
  const int timeout_option_ = 0;

  LightThread* thread_ = nullptr;
  SignalSet own_mask_ = 0;
};

// ---- Waits on the library's own objects. Any thread makes them, and signals do not end them. ----

class LibraryWait {
 public:
  explicit LibraryWait(Cancellable cancellation_point);
  // Takes the wait's error number and returns it. ECANCELED means that it was ended for nothing.
  int End(int error);

  // Whether the thread may be cancelled in a wait that is no cancellation point.
  bool asynchronous() const { return asynchronous_; }
  // Whether it has been, so that End() is going to end it.
  bool asynchronously_cancelled() const;

 private:
  void BeginInKernelThread();

  const Cancellable cancellation_point_;
  LightThread* thread_;
  bool in_handler_;
  bool asynchronous_ = false;
  bool exposed_ = false;
};

// For a lock: lock(abstime) returns 0 or an error number, and leaves no trace after a time-out.
template <typename Lock, typename Unlock>
int WaitForLock(Nanos deadline, Lock lock, Unlock unlock) {
  // A lock's waits cannot be cancelled, so a thread that may be looks up now and then.
  constexpr Nanos kSlice = 20 * kMillisecond;
  for (bool gave_back = false;;) {
    LibraryWait wait(Cancellable::kNo);
    const Nanos end = wait.asynchronous() ? std::min(deadline, Now() + kSlice) : deadline;
    const timespec abstime = OnRealtimeClock(end);
    int error = lock(end == kNever ? nullptr : &abstime);
    // glibc would have ended the thread before it got the lock. One that is ending already goes on.
    if (error == 0 && wait.asynchronously_cancelled() && !std::exchange(gave_back, true)) {
      unlock();
      error = ETIMEDOUT;
    }
    if (wait.End(error) != ETIMEDOUT) return error;
    // The lock may have come free while a handler ran.
    if (end == deadline) return lock(&kLongAgo);
  }
}

// ---- Without a wait ----

void TestCancel();
void Yield();

// For the end of a call that may have parked outside both frames.
void AttendToOthers();

// For a step that a handler must not jump out of. It is not for a handler itself, and only the
// signals of a LightThread that has not settled are put off.
void WithHandlersPutOff(const std::function<void()>& step);

// Returns wake(). That takes locks of the library's, which a kernel thread must not be holding when
// glibc cancels it asynchronously. The caller can still be unwound at any instruction, so it must
// have no destructor to run, which rules out std::function.
inline Relaxed<bool> g_glibc_may_cancel_anywhere;  // Each such thread has set it for itself.
int WithCancellationPutOff(int (*wake)(void*), void* argument);
template <typename Wake>
int Waking(Wake wake) {
  if (BTHREAD_LIKELY(!g_glibc_may_cancel_anywhere.get())) return wake();
  return WithCancellationPutOff([](void* self) { return (*static_cast<Wake*>(self))(); }, &wake);
}

// Returns the result of a try call, and yields after some of those that fail. Programs loop around
// such calls, and nothing else would take the worker from them for the thread that they wait for.
void YieldNowAndThen();
inline int Polled(int error) {
  if (error != 0) YieldNowAndThen();
  return error;
}

// For a call that acts on the kernel thread, or on an object of glibc's that knows threads by that.
// The caller never changes kernel threads afterwards.
void NeedKernelThread();

}  // namespace bthread::internal
