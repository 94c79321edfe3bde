#include "base/spin_lock.h"

#include <algorithm>

#include "base/lifecycle.h"
#include "base/platform.h"

namespace bthread::internal {
namespace {

Atomic<int> g_sleepers{0};

BTHREAD_AT_LOAD void Subscribe() {
  AtForkInChild([] { g_sleepers.store(0, memory_order_relaxed); });
}

}  // namespace

int Backoff::Sleepers() { return g_sleepers.load(memory_order_relaxed); }

// The pauses double, so that a crowd of waiters leaves the lock's cache line to its holder.
void Backoff::Pause() {
  constexpr int kSpinRounds = 8;
  constexpr int kYieldRounds = 10;
  constexpr int kLongestSleep = 20;
  if (rounds_ < kSpinRounds + kYieldRounds) {
    if (rounds_ >= kSpinRounds) YieldThread();
    for (int left = 1 << std::min(rounds_, kSpinRounds); left > 0; --left) CpuRelax();
  } else {
    // Yielding does not help a holder of lower priority, or one queued on another CPU.
    Atomic<uint32_t> never_woken{0};
    const int sleeps = rounds_ - kSpinRounds - kYieldRounds + 1;
    g_sleepers.fetch_add(1, memory_order_relaxed);
    FutexWait(&never_woken, 0, Now() + 20 * kMicrosecond * sleeps);
    g_sleepers.fetch_sub(1, memory_order_relaxed);
  }
  rounds_ = std::min(rounds_ + 1, kSpinRounds + kYieldRounds + kLongestSleep);
}

}  // namespace bthread::internal
