#include "sync/lock_spinning.h"

#include <algorithm>

#include "base/clock.h"
#include "base/compiler.h"
#include "base/spin_lock.h"
#include "sched/worker_pool.h"

namespace bthread::internal {
namespace {

// Collisions further apart than this leave enough work in between for a second CPU to pay.
constexpr Nanos kQuickSuccession = 6 * kMicrosecond;
constexpr Nanos kShortestWait = kMicrosecond / 4;
constexpr Nanos kLongestWait = 16 * kMicrosecond;

constexpr Nanos kLongestSpin = 2 * kMicrosecond;

struct Collisions {
  Nanos last_ended_at;
  Nanos wait;
};
BTHREAD_THREAD_LOCAL Collisions tls_collisions;

}  // namespace

BTHREAD_NOINLINE void StandBackIfCollidingOften() {
  BTHREAD_READS_THREAD_STATE();
  Collisions& mine = tls_collisions;
  const Nanos now = Now();
  if (now - mine.last_ended_at >= kQuickSuccession) {
    mine = {now, mine.wait / 4};
    return;
  }
  mine.wait = std::clamp(2 * mine.wait, kShortestWait, kLongestWait);
  mine.last_ended_at = now + mine.wait;
  SpinUntil(mine.last_ended_at);
}

void SpinWhileHeld(const Atomic<uint32_t>& word, uint32_t mask, uint32_t held) {
  const auto is_held = [&] { return (word.load(memory_order_relaxed) & mask) == held; };
  TaskGroup* group = TaskGroup::Current();
  if (group == nullptr || !is_held() || group->pool()->cpus() == 1) return;
  if (group->queues().local_size() != 0 || group->queues().has_mail()) return;
  for (const Nanos end = Now() + kLongestSpin; is_held() && Now() < end;) CpuRelax();
}

}  // namespace bthread::internal
