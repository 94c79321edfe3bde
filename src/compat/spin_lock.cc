// pthread spin locks, which are glibc's except for the spinning. Nothing preempts a bthread, so
// threads that only spun could occupy every worker while the holder waited for one. These spin
// briefly, then yield, and then sleep between tries.

#include <algorithm>

#include "base/errno_guard.h"
#include "compat/calls.h"
#include "worker/waiter.h"

namespace bthread::internal {
namespace {

constexpr int kSpins = 64;
constexpr int kYields = 16;
constexpr int kLongestSleepMicros = 1000;

BTHREAD_NOINLINE int GiveWay(pthread_spinlock_t* lock, int tries) {
  const ErrnoGuard keep_errno;
  if (tries < kSpins + kYields) return bthread_yield();
  Waiter nap(WaitReason::kMutex, const_cast<int*>(lock), Now() + tries * kMicrosecond);
  if (nap.Arm()) nap.Wait();
  return 0;
}

// It has no destructor to run, so a handler or a cancellation can unwind it at any instruction.
BTHREAD_NOINLINE int LockContended(pthread_spinlock_t* lock) {
  for (int tries = 0; pthread_spin_trylock(lock) != 0;
       tries = std::min(tries + 1, kLongestSleepMicros)) {
    if (tries < kSpins) {
      CpuRelax();
      continue;
    }
    LibraryWait wait(Cancellable::kNo);
    wait.End(GiveWay(lock, tries));
  }
  return 0;
}

}  // namespace
}  // namespace bthread::internal

using namespace bthread::internal;

BTHREAD_COMPAT_API int bthread_compat_pthread_spin_lock(pthread_spinlock_t* lock) {
  return BTHREAD_LIKELY(pthread_spin_trylock(lock) == 0) ? 0 : LockContended(lock);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_spin_trylock(pthread_spinlock_t* lock) {
  return Polled(pthread_spin_trylock(lock));
}
