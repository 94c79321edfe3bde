// Retries for a call on one descriptor, with that descriptor's own say in how long it waits.
#pragma once

#include <bthread/errno.h>
#include <sys/types.h>

#include <cstdint>

#include "io/calls.h"
#include "io/retries.h"
#include "worker/task_group.h"

namespace bthread::internal {

// It lasts one call. The waits return 0 for "try again", or minus the error to give up with:
// ETIMEDOUT at the caller's deadline, EAGAIN when the socket's own time-out is up or the terms
// forbid a wait, EBADF after bthread_close(), ECANCELED.
class Patience {
 public:
  // `event` is POLLIN or POLLOUT, which also chooses between SO_RCVTIMEO and SO_SNDTIMEO.
  Patience(int fd, uint32_t event, Terms terms)
      : interest_{fd, event == POLLIN ? POLLIN | POLLRDHUP : event}, terms_(terms) {}
  // The budget is spent last, since the descriptor may be closed while the caller yields.
  ~Patience() {
    if (has_succeeded_) SpendBudget();
  }
  Patience(const Patience&) = delete;
  Patience& operator=(const Patience&) = delete;

  int AwaitChance() { return Wait(&Retries::AwaitChance); }
  int Nap() { return Wait(&Retries::Nap); }

  // Whether a socket had been shut down for reading by the time of the last attempt. Some then fail
  // with EAGAIN where a blocking call would return.
  bool found_shut_down() const { return (retries_.found() & POLLRDHUP) != 0; }

  bool found_closed() const { return interest_.closed(); }
  bool has_waited() const { return timeout_error_ != 0; }

  // Repeats an attempt, which must not block, for as long as it returns -EAGAIN.
  template <typename Attempt>
  ssize_t Persist(Attempt attempt) {
    for (;;) {
      const ssize_t result = attempt();
      has_succeeded_ |= result >= 0;
      if (result != -EAGAIN) return result;
      if (const int error = AwaitChance()) return error;
    }
  }

  // Goes on with a transfer that has moved `done` bytes, by attempt(bytes so far). Returns how many
  // it has moved when that is at least `wanted` or it can get no further.
  template <typename Attempt>
  ssize_t Complete(size_t done, size_t wanted, Attempt attempt) {
    while (done < wanted) {
      NoteProgress();
      const ssize_t moved = Persist([&] { return attempt(done); });
      if (moved <= 0) break;
      done += moved;
    }
    return static_cast<ssize_t>(done);
  }

 private:
  int Wait(int (Retries::*wait)(Nanos));
  void NoteProgress();

  Interest interest_;
  Retries retries_{&interest_, 1};
  const Terms terms_;
  bool has_succeeded_ = false;
  Nanos deadline_ = kNever;  // The caller's or the socket's, whichever is earlier.
  int timeout_error_ = 0;    // 0 until the descriptor has been asked.
  Nanos slice_ = 0;          // The longest that one wait may last, or 0 for no limit.
};

}  // namespace bthread::internal
