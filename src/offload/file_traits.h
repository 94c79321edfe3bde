// What decides where a call on a file is best made.
#pragma once

#include <array>
#include <cstddef>

#include "base/clock.h"
#include "base/per_thread.h"

namespace bthread::internal {

struct FileTraits {
  bool has_storage;  // Unlike the files of tmpfs and /proc, pipes and sockets.
  bool direct;       // O_DIRECT.
  bool synchronous;  // O_SYNC or O_DSYNC.
};

FileTraits TraitsOf(int fd);

// Asking the kernel would double the cost of a cached read, so each thread trusts its last answer
// for a few milliseconds. That is a hint: if the number has passed to another file meanwhile, a
// call may block its worker or be sent elsewhere for nothing, but its result must be the same.
inline FileTraits RecentTraitsOf(int fd) {
  struct Answer {
    Nanos tick;
    int fd;
    FileTraits traits;
  };
  auto* by_number = PerThread<std::array<Answer, 1024>>::Get();
  if (by_number == nullptr) return TraitsOf(fd);
  Answer& answer = (*by_number)[static_cast<size_t>(fd) % by_number->size()];
  const Nanos tick = ReadClock(CLOCK_MONOTONIC_COARSE);
  if (BTHREAD_UNLIKELY(answer.tick != tick || answer.fd != fd)) answer = {tick, fd, TraitsOf(fd)};
  return answer.traits;
}

}  // namespace bthread::internal
