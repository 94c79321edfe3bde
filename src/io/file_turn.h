// For calls that the kernel cannot be asked to make without blocking, on a descriptor in blocking
// mode: accept(), and reads and writes of some pipes and devices.
//
// The mode belongs to everyone who shares the open file, other processes too, so it is not ours to
// change even for a moment. Instead one thread at a time polls the file and, if it is ready, makes
// the call. Then only a rival that does not use this library can take what the poll saw.
#pragma once

#include <bthread/errno.h>
#include <sys/stat.h>
#include <sys/types.h>

#include <cstdint>

#include "io/system_poll.h"

namespace bthread::internal {

// The right to use one direction of a file, through any of its descriptors. Never park with it.
class FileTurn {
 public:
  // Runs `call` and returns its result if it will not block; else returns -EAGAIN.
  template <typename Call>
  static ssize_t Attempt(int fd, uint32_t event, Call call) {
    return Take(fd, event, [&]() -> ssize_t { return PollNow(fd, event) != 0 ? call() : -EAGAIN; });
  }

  // For a `call` that finds out for itself whether it would block. -EAGAIN if the turn is taken.
  template <typename Call>
  static ssize_t Take(int fd, uint32_t event, Call call) {
    struct stat status;
    if (fstat(fd, &status) != 0) return -errno;
    const FileTurn turn(status, event);
    return turn.held_ ? call() : -EAGAIN;
  }

  FileTurn(const FileTurn&) = delete;
  FileTurn& operator=(const FileTurn&) = delete;

  // For the ring of held turns, under its lock.
  FileTurn* next = nullptr;
  FileTurn* prev = nullptr;

 private:
  // Does not wait for it. A loser waits for readiness instead, and so keeps its deadline.
  FileTurn(const struct stat& status, uint32_t event);
  ~FileTurn();

  bool TryTake();

  const dev_t device_;
  const ino_t inode_;
  const uint32_t event_;
  bool held_ = false;
};

// Whether a read (POLLIN) or a write (POLLOUT) could block: not in non-blocking mode, nor if it is
// bound to fail with EBADF.
bool MayBlock(int fd, uint32_t event);

}  // namespace bthread::internal
