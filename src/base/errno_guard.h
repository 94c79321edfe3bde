#pragma once

#include <bthread/errno.h>

namespace bthread::internal {

// Puts errno back at the end of a scope, on whichever thread the caller then runs.
class ErrnoGuard {
 public:
  ErrnoGuard() : saved_(errno) {}
  ~ErrnoGuard() { errno = saved_; }
  ErrnoGuard(const ErrnoGuard&) = delete;
  ErrnoGuard& operator=(const ErrnoGuard&) = delete;

 private:
  int saved_;
};

// The failing return of a call that reports through errno.
inline int FailWithErrno(int error) {
  errno = error;
  return -1;
}

}  // namespace bthread::internal
