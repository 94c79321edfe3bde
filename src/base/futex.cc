#include "base/futex.h"

#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/errno_guard.h"

namespace bthread::internal {

bool FutexWait(Atomic<uint32_t>* word, uint32_t expected, Nanos deadline) {
  const ErrnoGuard keep_errno;
  // The bitset form takes an absolute time, so a wait that is restarted does not grow longer.
  const timespec time = ToTimespec(deadline);
  return syscall(SYS_futex, word, FUTEX_WAIT_BITSET_PRIVATE, expected,
                 deadline == kNever ? nullptr : &time, nullptr, FUTEX_BITSET_MATCH_ANY) == 0 ||
         errno != ETIMEDOUT;
}

void FutexWake(Atomic<uint32_t>* word, int count) {
  const ErrnoGuard keep_errno;
  syscall(SYS_futex, word, FUTEX_WAKE_PRIVATE, count, nullptr, nullptr, 0);
}

}  // namespace bthread::internal
