#pragma once

#include <bthread/errno.h>
#include <unistd.h>

#include "base/platform.h"

namespace bthread::internal {

// An eventfd that ends a thread's wait in the kernel. It is readable from Ring() until Silence().
class Doorbell {
 public:
  // Returns 0, also if it is open already, or an error number.
  int Open() {
    if (fd_ < 0) fd_ = OpenEvent();
    return fd_ < 0 ? errno : 0;
  }
  void Close() {
    if (fd_ >= 0) close(fd_);
    fd_ = -1;
  }

  // Negative unless it is open.
  int fd() const { return fd_; }

  void Ring() const {
    if (fd_ >= 0) RaiseEvent(fd_);
  }
  void Silence() const {
    if (fd_ >= 0) ClearEvent(fd_);
  }

 private:
  int fd_ = -1;
};

}  // namespace bthread::internal
