// bthread_read() and bthread_write(). They try the descriptor as a socket first, which is both the
// commonest case and the one that needs no other system call.

#include <bthread/io.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#include <algorithm>
#include <climits>

#include "base/sanitizers.h"
#include "io/file_turn.h"
#include "io/patience.h"
#include "io/socket_calls.h"
#include "io/system_result.h"

namespace bthread::internal {
namespace {

// A read (POLLIN) or a write (POLLOUT) of something that is no socket.
class FileTransfer {
 public:
  FileTransfer(int fd, uint32_t event, const void* buffer, size_t size)
      : fd_(fd),
        event_(event),
        buffer_(static_cast<char*>(const_cast<void*>(buffer))),
        size_(size) {}

  ssize_t Run(Nanos deadline) {
    struct stat status;
    if (fstat(fd_, &status) != 0) return -errno;
    if (size_ == 0 || S_ISREG(status.st_mode) || S_ISBLK(status.st_mode)) return Call(0, size_);
    is_pipe_ = S_ISFIFO(status.st_mode);
    // ThreadSanitizer sees that a pipe orders its two ends only through read() and write().
    try_nowait_ = is_pipe_ && !UnderThreadSanitizer();

    Patience patience(fd_, event_, deadline);
    const ssize_t first = patience.Persist([this] { return Attempt(0); });
    if (reading() || first <= 0 || static_cast<size_t>(first) == size_ || !MayBlock(fd_, event_)) {
      return first;
    }
    return patience.Complete(first, size_, [this](size_t done) { return Attempt(done); });
  }

 private:
  bool reading() const { return event_ == POLLIN; }

  ssize_t Call(size_t done, size_t size) const {
    return FromLibc(reading() ? read(fd_, buffer_ + done, size) : write(fd_, buffer_ + done, size));
  }

  ssize_t Attempt(size_t done) {
    const size_t rest = size_ - done;
    if (try_nowait_) {  // Unnamed pipes take the flag from Linux 6.4 on.
      const iovec part{buffer_ + done, rest};
      const ssize_t result =
          FromLibc((reading() ? preadv2 : pwritev2)(fd_, &part, 1, -1, RWF_NOWAIT));
      if (result != -EOPNOTSUPP && result != -ENOSYS) return result;
      try_nowait_ = false;
    }
    if (!MayBlock(fd_, event_)) return Call(done, rest);
    // A pipe that polls as writable promises room for PIPE_BUF bytes, and no more.
    const size_t size = is_pipe_ && !reading() ? std::min<size_t>(rest, PIPE_BUF) : rest;
    return FileTurn::Attempt(fd_, event_, [&] { return Call(done, size); });
  }

  const int fd_;
  const uint32_t event_;
  char* const buffer_;
  const size_t size_;
  bool is_pipe_ = false;
  bool try_nowait_ = false;
};

}  // namespace
}  // namespace bthread::internal

using namespace bthread::internal;

ssize_t bthread_timed_read(int fd, void* buffer, size_t size, const timespec* abstime) {
  return AsLibc<ssize_t>(abstime, [&](Nanos deadline) {
    // Unlike recv(), a read of nothing neither waits nor discards a datagram.
    if (size == 0) return FromLibc(read(fd, buffer, 0));
    const ssize_t result = Receive(fd, buffer, size, 0, deadline);
    return result == -ENOTSOCK ? FileTransfer(fd, POLLIN, buffer, size).Run(deadline) : result;
  });
}

ssize_t bthread_timed_write(int fd, const void* buffer, size_t size, const timespec* abstime) {
  return AsLibc<ssize_t>(abstime, [&](Nanos deadline) {
    const ssize_t result = Send(fd, buffer, size, 0, deadline);
    return result == -ENOTSOCK ? FileTransfer(fd, POLLOUT, buffer, size).Run(deadline) : result;
  });
}

ssize_t bthread_read(int fd, void* buffer, size_t size) {
  return bthread_timed_read(fd, buffer, size, nullptr);
}

ssize_t bthread_write(int fd, const void* buffer, size_t size) {
  return bthread_timed_write(fd, buffer, size, nullptr);
}
