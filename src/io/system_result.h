// Inside io/, a call returns its result or minus an error number, as the kernel does, and errno is
// scratch. These convert at the two edges.
#pragma once

#include <bthread/errno.h>
#include <sys/types.h>

#include "base/clock.h"
#include "base/errno_guard.h"

namespace bthread::internal {

inline ssize_t FromLibc(ssize_t result) { return result < 0 ? -errno : result; }

// Runs call(deadline) as the body of a public function, which leaves errno alone unless it fails.
template <typename Result, typename Call>
Result AsLibc(const timespec* abstime, Call call) {
  if (!IsValidTime(abstime)) return FailWithErrno(EINVAL);
  const int saved = errno;
  const ssize_t result = call(ToDeadline(abstime));
  if (result < 0) return FailWithErrno(static_cast<int>(-result));
  errno = saved;
  return static_cast<Result>(result);
}

}  // namespace bthread::internal
