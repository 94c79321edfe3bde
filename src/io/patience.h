// How a call that stands in for a blocking one waits between its attempts.
#pragma once

#include <bthread/errno.h>
#include <sys/types.h>

#include <cstdint>

#include "base/clock.h"
#include "worker/task_group.h"

namespace bthread::internal {

// It lasts one call. The waits return 0 for "try again", or minus the error to give up with:
// ETIMEDOUT at the caller's deadline, EAGAIN when the socket's own time-out is up, EBADF after
// bthread_close(), ECANCELED.
class Patience {
 public:
  // `event` is POLLIN or POLLOUT, which also chooses between SO_RCVTIMEO and SO_SNDTIMEO.
  Patience(int fd, uint32_t event, Nanos deadline) : fd_(fd), event_(event), deadline_(deadline) {}

  int AwaitReadiness();

  // For what the kernel gives no notice of: sleeps a little, and longer each time.
  int Nap();

  // Repeats an attempt, which must not block, for as long as it returns -EAGAIN.
  template <typename Attempt>
  ssize_t Persist(Attempt attempt) {
    for (fruitless_waits_ = 0;;) {
      const ssize_t result = attempt();
      if (result >= 0) SpendBudget();
      if (result != -EAGAIN) return result;
      if (const int error = AwaitReadiness()) return error;
    }
  }

  // Goes on with a transfer that has moved `done` bytes, by attempt(bytes so far). Returns how many
  // it has moved when it is complete or can get no further.
  template <typename Attempt>
  ssize_t Complete(size_t done, size_t size, Attempt attempt) {
    while (done < size) {
      const ssize_t moved = Persist([&] { return attempt(done); });
      if (moved <= 0) break;
      done += moved;
    }
    return static_cast<ssize_t>(done);
  }

 private:
  Nanos Deadline();
  int Verdict(int result) const;

  const int fd_;
  const uint32_t event_;
  Nanos deadline_;
  int timeout_error_ = 0;  // 0 until the socket has been asked for its time-out.
  unsigned fruitless_waits_ = 0;
  Nanos nap_ = 50 * kMicrosecond;
};

}  // namespace bthread::internal
