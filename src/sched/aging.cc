#include "sched/aging.h"

#include <algorithm>
#include <utility>

namespace bthread::internal {

Nanos Aging::WatchOldest(Nanos now) {
  const int64_t before =
      std::exchange(oldest_, queues_.fresh_size() == 0 ? kNone : queues_.oldest_fresh_position());
  if (oldest_ == kNone || oldest_ != before) oldest_since_ = now;
  return oldest_since_;
}

void Aging::PauseAfterBranch(int64_t size, Nanos now) {
  left_in_sweep_ = 0;
  const bool piling_up = size > std::exchange(size_at_last_branch_, size);
  pause_ = std::clamp(piling_up ? 2 * pause_ : pause_ / 2, kShortestAgingPause, kLongestAgingPause);
  paused_until_ = now + pause_;
}

TaskMeta* Aging::Take(Nanos now) {
  const int64_t size = queues_.fresh_size();
  if (size <= 1) pause_ = left_in_sweep_ = 0;
  if (const int64_t after_take = std::exchange(size_after_take_, kNone); after_take != kNone) {
    // What the other tasks have added in their turns is not the doing of the one that was taken.
    if (size > std::max(after_take, size_before_sweep_)) PauseAfterBranch(size, now);
    if (queues_.local_size() > size) return nullptr;  // Woken tasks get every other turn.
  }
  if (left_in_sweep_ == 0) {
    if (size <= 1 || now < paused_until_ || now - oldest_since_ < kBuriedAfter) return nullptr;
    left_in_sweep_ = size_before_sweep_ = size;
  }
  --left_in_sweep_;
  size_after_take_ = size - 1;
  return queues_.TakeOldestFresh();
}

}  // namespace bthread::internal
