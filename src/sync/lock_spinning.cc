#include "sync/lock_spinning.h"

#include <algorithm>
#include <utility>

#include "base/clock.h"
#include "base/compiler.h"
#include "base/spin_lock.h"
#include "worker/task_group.h"

namespace bthread::internal {
namespace {

struct Collisions {
  bool last_was_one;  // The last time that this thread found a lock taken.
  Nanos last_ended_at;
  Nanos wait;
};
BTHREAD_THREAD_LOCAL Collisions tls_collisions;

}  // namespace

BTHREAD_NOINLINE void StandBackIfCollidingOften() {
  BTHREAD_READS_THREAD_STATE();
  Collisions& mine = tls_collisions;
  if (!std::exchange(mine.last_was_one, false)) {
    mine.wait = 0;
    return;
  }
  const Nanos now = Now();
  const bool quick = now - mine.last_ended_at < kQuickCollisions;
  mine.wait =
      quick ? std::clamp(2 * mine.wait, kShortestStandBack, kLongestStandBack) : mine.wait / 4;
  mine.last_ended_at = quick ? now + mine.wait : now;
  if (quick) SpinUntil(mine.last_ended_at);
}

BTHREAD_NOINLINE void NoteCollision() {
  BTHREAD_READS_THREAD_STATE();
  tls_collisions.last_was_one = true;
}

bool SpinBudget::Pause() {
  if (end_ == 0) {
    const TaskGroup* group = TaskGroup::Current();
    end_ = Now() + kLongestLockSpin;
    return group == nullptr || group->scheduler()->cpus() > 1;
  }
  CpuRelax();
  return Now() < end_;
}

bool SpinWhileHeld(const Atomic<uint32_t>& word, uint32_t mask, uint32_t held) {
  const auto is_held = [&] { return (word.load(memory_order_relaxed) & mask) == held; };
  TaskGroup* group = TaskGroup::Current();
  if (group == nullptr || !group->queues().empty()) return false;
  bool spun = false;
  for (SpinBudget budget; is_held() && budget.Pause();) spun = true;
  return spun;
}

}  // namespace bthread::internal
