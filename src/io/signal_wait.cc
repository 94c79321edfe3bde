// <bthread/signals.h>. The handler rings a doorbell, one for each signal, and a wait is a poll of
// the doorbells. So it parks, times out and is cancelled as any descriptor wait is.

#include <bthread/io.h>
#include <bthread/signals.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <mutex>
#include <new>

#include "base/atomic.h"
#include "base/clock.h"
#include "base/errno_guard.h"
#include "base/lifecycle.h"
#include "base/sanitizers.h"
#include "base/small_array.h"
#include "io/doorbell.h"

namespace bthread::internal {
namespace {

struct Catcher {
  // Once open it stays open, since a handler may still be on its way to it.
  Doorbell doorbell;
  // The process that opened it. A child must not ring it before ResetAfterFork() has run.
  Atomic<pid_t> process{0};
  bool caught = false;
  struct sigaction displaced {};
};

std::mutex g_mutex;  // Guards changes to the catchers.
std::array<Catcher, NSIG> g_catchers;

void OnSignal(int signal) {
  const ErrnoGuard keep_errno;
  const Catcher& catcher = g_catchers[signal];
  // Acquire: pairs with Prepare().
  if (catcher.process.load(memory_order_acquire) == getpid()) catcher.doorbell.Ring();
}

void Release(int signal) {
  Catcher& catcher = g_catchers[signal];
  sigaction(signal, &catcher.displaced, nullptr);
  catcher.caught = false;
}

// The waiters are gone in the child, and a SIGTERM that nobody takes would leave it unstoppable.
void ResetAfterFork() {
  new (&g_mutex) std::mutex();
  for (int signal = 1; signal < NSIG; ++signal) {
    if (g_catchers[signal].caught) Release(signal);
    g_catchers[signal].doorbell.Close();
  }
}

// A handler that returns from a fault only meets it again. The numbers between the named signals
// and SIGRTMIN are libc's own.
bool CanBeWaitedFor(int signal) {
  constexpr std::array kRefused{SIGKILL, SIGSTOP, SIGSEGV, SIGBUS, SIGILL, SIGFPE};
  const bool exists =
      (signal > 0 && signal <= SIGSYS) || (signal >= SIGRTMIN && signal <= SIGRTMAX);
  return exists && std::find(kRefused.begin(), kRefused.end(), signal) == kRefused.end();
}

int Prepare(int signal) {
  Catcher& catcher = g_catchers[signal];
  if (const int error = catcher.doorbell.Open()) return error;
  catcher.process.store(getpid(), memory_order_release);
  return 0;
}

// All or none.
int Catch(const int* signals, size_t count) {
  if (!std::all_of(signals, signals + count, CanBeWaitedFor)) return EINVAL;
  AtForkInChild(ResetAfterFork);
  const std::lock_guard<std::mutex> lock(g_mutex);
  for (size_t i = 0; i < count; ++i) {
    if (const int error = Prepare(signals[i])) return error;
  }
  struct sigaction action {};
  action.sa_handler = OnSignal;
  // A bthread's own stack may be too small. ThreadSanitizer puts a handler off until its thread
  // next does something, which one that goes straight back into a futex wait never would.
  action.sa_flags = SA_ONSTACK | (UnderThreadSanitizer() ? 0 : SA_RESTART);
  for (size_t i = 0; i < count; ++i) {
    Catcher& catcher = g_catchers[signals[i]];
    if (!catcher.caught) sigaction(signals[i], &action, &catcher.displaced);
    catcher.caught = true;
  }
  return 0;
}

int Wait(const int* signals, size_t count, int* received, const timespec* abstime) {
  SmallArray<pollfd> requests(count);
  if (requests.data() == nullptr) return ENOMEM;
  if (const int error = Catch(signals, count)) return error;
  for (size_t i = 0; i < count; ++i)
    requests[i] = {g_catchers[signals[i]].doorbell.fd(), POLLIN, 0};
  for (;;) {
    const int ready = bthread_timed_poll(requests.data(), count, abstime);
    if (ready <= 0) return ready == 0 ? ETIMEDOUT : errno;
    for (size_t i = 0; i < count; ++i) {
      if ((requests[i].revents & POLLNVAL) != 0) return EBADF;  // The program has closed it.
      eventfd_t rings = 0;  // The read fails if another waiter has taken them first.
      if (requests[i].revents == 0 || eventfd_read(requests[i].fd, &rings) != 0) continue;
      if (received != nullptr) *received = signals[i];
      return 0;
    }
  }
}

}  // namespace
}  // namespace bthread::internal

using namespace bthread::internal;

int bthread_signal_catch(int number) {
  const ErrnoGuard keep_errno;
  return Catch(&number, 1);
}

int bthread_signal_release(int number) {
  const ErrnoGuard keep_errno;
  const std::lock_guard<std::mutex> lock(g_mutex);
  if (!CanBeWaitedFor(number) || !g_catchers[number].caught) return EINVAL;
  Release(number);
  g_catchers[number].doorbell.Silence();
  return 0;
}

int bthread_signal_wait(const int* numbers, size_t count, int* received, const timespec* abstime) {
  if (numbers == nullptr || count == 0 || !IsValidTime(abstime)) return EINVAL;
  const ErrnoGuard keep_errno;
  return Wait(numbers, count, received, abstime);
}
