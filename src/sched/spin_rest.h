// When a worker must do without spinning, because other threads want its CPU.
//
// A spinner offers its CPU now and then. The kernel often queues a woken thread behind it, and that
// may be the very thread whose answer the pool is waiting for. But one that computes keeps the CPU
// for a whole time slice, whereas a sleeper would have got it back when woken. So each such loss is
// paid for with a rest.
#pragma once

#include <algorithm>

#include "base/clock.h"
#include "sched/tunables.h"

namespace bthread::internal {

class SpinRest {
 public:
  bool IsOver(Nanos now) const { return now >= until_; }

  // The worker gave up its CPU at the first time, and had it back at the second.
  void NoteOffer(Nanos before, Nanos after) {
    if (after - before <= kHoldUp) return;
    const Nanos rest = std::min((after - before) * kRestPerLoss, kLongestRest);
    until_ = std::max(until_, after - kRestForgiven) + rest;
  }

 private:
  Nanos until_ = 0;
};

}  // namespace bthread::internal
