#include "base/spin_lock.h"

#include <algorithm>

#include "base/platform.h"

namespace bthread::internal {

void Backoff::Pause() {
  constexpr int kSpinRounds = 24;
  constexpr int kYieldRounds = 8;
  constexpr int kLongestSleep = 20;
  if (rounds_ < kSpinRounds) {
    for (int i = 0; i <= rounds_; ++i) CpuRelax();
  } else if (rounds_ < kSpinRounds + kYieldRounds) {
    YieldThread();
  } else {
    // Yielding does not help a holder of lower priority, or one queued on another CPU.
    Atomic<uint32_t> never_woken{0};
    const int sleeps = rounds_ - kSpinRounds - kYieldRounds + 1;
    FutexWait(&never_woken, 0, Now() + 20 * kMicrosecond * sleeps);
  }
  rounds_ = std::min(rounds_ + 1, kSpinRounds + kYieldRounds + kLongestSleep);
}

}  // namespace bthread::internal
