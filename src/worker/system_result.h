// Inside io/ and offload/, a call returns its result or minus an error number, as the kernel does,
// and errno is scratch. These convert at the two edges.
#pragma once

#include <bthread/errno.h>
#include <sys/types.h>

#include "base/clock.h"
#include "base/errno_guard.h"
#include "worker/cancellation.h"

namespace bthread::internal {

inline ssize_t FromLibc(ssize_t result) { return result < 0 ? -errno : result; }

// Runs call() as the body of a public function, which leaves errno alone unless it fails.
template <typename Result, typename Call>
Result ThroughErrno(Call call) {
  const int saved = errno;
  const ssize_t result = call();
  if (result < 0) return FailWithErrno(static_cast<int>(-result));
  errno = saved;
  return static_cast<Result>(result);
}

// The same for call(deadline), which may wait. A cancelled caller does not get to make it, so that
// a loop over a descriptor that is always ready ends too.
template <typename Result, typename Call>
Result AsLibc(const timespec* abstime, Call call) {
  if (!IsValidTime(abstime)) return FailWithErrno(EINVAL);
  if (RefuseIfCancelled()) return FailWithErrno(ECANCELED);
  return ThroughErrno<Result>([&] { return call(ToDeadline(abstime)); });
}

}  // namespace bthread::internal
