// How a call that stands in for a blocking one waits between its attempts.
//
// Readiness is not progress. A socket with a message in its error queue, or an unconnected one
// whose peer is full, is ready for ever while every attempt fails. So once an attempt has failed
// after a wait, the deadline is checked and the kernel is asked afresh; and if it says "ready"
// twice running to no avail, the call naps instead of waiting. No loop on this class can spin or
// outlive its deadline.
#pragma once

#include <cstddef>
#include <cstdint>

#include "base/clock.h"
#include "io/descriptor.h"

namespace bthread::internal {

// Both waits return 0 for "try again", DescriptorWait::kClosed or an error number. ETIMEDOUT means
// that the last attempt was made at or after the deadline.
class Retries {
 public:
  // `interests` have their `fd` and `events` set, and outlast this.
  Retries(Interest* interests, size_t count) : interests_(interests), count_(count) {}

  int AwaitChance(Nanos deadline);

  // For what the kernel gives no notice of: sleeps a little, and longer each time.
  int Nap(Nanos deadline);

  // The events that held just before the last attempt, if the kernel was asked.
  uint32_t found() const { return found_; }

  // After an attempt that has got somewhere.
  void NoteProgress() { *this = Retries(interests_, count_); }

 private:
  uint32_t Look() const;

  Interest* interests_;
  size_t count_;
  bool has_waited_ = false;
  uint32_t found_ = 0;
  Nanos nap_ = 50 * kMicrosecond;
};

}  // namespace bthread::internal
