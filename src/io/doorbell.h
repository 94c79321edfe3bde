#pragma once

#include <bthread/errno.h>
#include <sys/eventfd.h>
#include <unistd.h>

namespace bthread::internal {

// An eventfd that ends a thread's wait in the kernel. It is readable from Ring() until Silence().
class Doorbell {
 public:
  // Returns 0, also if it is open already, or an error number.
  int Open() {
    if (fd_ < 0) fd_ = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    return fd_ < 0 ? errno : 0;
  }
  void Close() {
    if (fd_ >= 0) close(fd_);
    fd_ = -1;
  }

  // Negative unless it is open.
  int fd() const { return fd_; }

  void Ring() const {
    if (fd_ >= 0) eventfd_write(fd_, 1);
  }
  void Silence() const {
    eventfd_t rings = 0;
    if (fd_ >= 0) eventfd_read(fd_, &rings);
  }

 private:
  int fd_ = -1;
};

}  // namespace bthread::internal
