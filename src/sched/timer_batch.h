// The bthreads that an idle worker's timers have woken together.
//
// Such a batch is often over before a second worker could wake up to help. Waking one then only
// burns CPU, and scatters the sleepers over workers that must all set alarms. So a worker whose
// batches have been quick a few times in a row keeps them to itself. If one then takes longer, the
// worker's tick wakes help; if a bthread in it never parks, the monitor does.
#pragma once

#include "base/clock.h"

namespace bthread::internal {

class TimerBatch {
 public:
  // Timers that come due while a batch is running join it.
  void Begin(Nanos now) {
    if (began_ == 0) began_ = now;
  }
  bool is_running() const { return began_ != 0; }
  bool needs_no_help() const { return is_running() && streak_ >= kTrustedStreak; }

  // The worker has run out of work, or has searched and found other work.
  void End(Nanos now) {
    if (!is_running() || EndIfSlow(now)) return;
    began_ = 0;
    if (streak_ < kTrustedStreak) ++streak_;
  }

  // Ends a batch that has run too long, and returns whether it did.
  bool EndIfSlow(Nanos now) {
    if (!is_running() || now - began_ < kQuick) return false;
    began_ = 0;
    streak_ = 0;
    return true;
  }

 private:
  static constexpr Nanos kQuick = 150 * kMicrosecond;
  static constexpr int kTrustedStreak = 3;

  Nanos began_ = 0;  // 0 unless a batch is running.
  int streak_ = 0;   // Quick batches in a row.
};

}  // namespace bthread::internal
