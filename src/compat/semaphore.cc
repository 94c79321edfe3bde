// POSIX semaphores. The count is always glibc's, and kernel threads wait for it as glibc has them.
// Bthreads wait in a queue of the library's and try again when a post wakes them. Posts
// from other processes cannot do that, so a bthread that must wait for those gets a kernel thread.

#include <semaphore.h>

#include <array>

#include "base/errno_guard.h"
#include "base/opaque.h"
#include "base/scope_exit.h"
#include "compat/calls.h"
#include "compat/signal_handlers.h"
#include "compat/signal_router.h"
#include "sync/wait_queue.h"

namespace bthread::internal {
namespace {

struct SemaphoreStorage {
  static constexpr uint64_t kPrivate = 0x5e3a9807e0b7442d;

  std::array<uint64_t, 3> glibcs;
  uint64_t mark;  // Beyond what glibc uses.
};

// A late wake-up must not reach the waiters of whatever has the semaphore's address by then.
const void* QueueOf(uintptr_t address) { return reinterpret_cast<const void*>(~address); }

void WakeOne(uintptr_t address) { WaitQueue(QueueOf(address)).WakeOne(); }

// POSIX lets a handler post, and jump out of a post, and neither may find the queue locked.
BTHREAD_NOINLINE int WakeAfterPost(uintptr_t address) {
  if (InHandler()) {
    RunOnRouter(WakeOne, address);
  } else if (HasHandlers() && !CallerCanPark()) {
    const SignalsBlocked blocked;
    WakeOne(address);
  } else {
    WithHandlersPutOff([address] { WakeOne(address); });
  }
  return 0;
}

// How many bthreads may be waiting, by a hash of the address, so that most posts need no lock.
struct alignas(kCacheLine) WaiterCount : Atomic<uint32_t> {};
std::array<WaiterCount, 251> g_waiters{};

Atomic<uint32_t>& WaitersFor(uintptr_t address) { return g_waiters[address % g_waiters.size()]; }

int Park(sem_t* sem, Nanos deadline) {
  const auto address = reinterpret_cast<uintptr_t>(sem);
  StartRouterIfHandlersNeedIt();
  WaitersFor(address).fetch_add(1, memory_order_release);  // The post must then find the router.
  FullFenceAfterRmw();                                     // Pairs with the fence in sem_post().
  const ScopeExit leave([address] { WaitersFor(address).fetch_sub(1, memory_order_relaxed); });
  for (;;) {
    QueuedWaiter waiter(WaitReason::kSemaphore, sem, deadline);
    waiter.AllowCancellation();
    WaitQueue queue(QueueOf(address));
    if (sem_trywait(sem) == 0) return 0;
    if (const int error = ErrorOf(queue.Wait(&waiter))) return -error;
  }
}

// A null abstime waits for ever.
int Wait(sem_t* sem, clockid_t clock, const timespec* abstime) {
  if (!IsWaitClock(clock) || !IsValidTime(abstime)) return FailWithErrno(EINVAL);
  TestCancel();
  const int saved_errno = errno;
  if (sem_trywait(sem) == 0) return 0;
  errno = saved_errno;
  const auto libc = [&] {
    return abstime == nullptr ? sem_wait(sem) : sem_clockwait(sem, clock, abstime);
  };
  if (Unwrap<SemaphoreStorage>(sem)->mark != SemaphoreStorage::kPrivate) {
    NeedKernelThread();
    return libc();
  }
  return BlockingCall(abstime == nullptr ? Manner::kRestartable : Manner::kInterruptible)
      .Make([&] { return Park(sem, ToDeadline(abstime, clock)); }, libc);
}

}  // namespace
}  // namespace bthread::internal

using namespace bthread::internal;

BTHREAD_COMPAT_API int bthread_compat_sem_init(sem_t* sem, int shared, unsigned value) {
  if (sem_init(sem, shared, value) != 0) return -1;
  Unwrap<SemaphoreStorage>(sem)->mark = shared == 0 ? SemaphoreStorage::kPrivate : 0;
  return 0;
}

BTHREAD_COMPAT_API int bthread_compat_sem_wait(sem_t* sem) {
  return Wait(sem, CLOCK_REALTIME, nullptr);
}

BTHREAD_COMPAT_API int bthread_compat_sem_trywait(sem_t* sem) {
  return Polled(sem_trywait(sem)) == 0 ? 0 : FailWithErrno(EAGAIN);
}

BTHREAD_COMPAT_API int bthread_compat_sem_timedwait(sem_t* sem, const timespec* abstime) {
  return Wait(sem, CLOCK_REALTIME, abstime);
}

BTHREAD_COMPAT_API int bthread_compat_sem_clockwait(sem_t* sem, clockid_t clock,
                                                    const timespec* abstime) {
  return Wait(sem, clock, abstime);
}

// The semaphore may be gone as soon as it has been posted, so only its address is used after that.
BTHREAD_COMPAT_API int bthread_compat_sem_post(sem_t* sem) {
  if (sem_post(sem) != 0) return -1;
  const auto address = reinterpret_cast<uintptr_t>(sem);
  FullFenceAfterRmw();
  if (WaitersFor(address).load(memory_order_acquire) == 0) return 0;
  return Waking([address] { return WakeAfterPost(address); });
}
