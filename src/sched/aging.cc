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

void Aging::PauseIfBranchOpened(int64_t size, Nanos now) {
  if (size <= size_before_sweep_) return;
  left_in_sweep_ = 0;
  const bool piling_up = size > std::exchange(size_at_last_branch_, size);
  pause_ = std::clamp(piling_up ? 2 * pause_ : pause_ / 2, kShortestAgingPause, kLongestAgingPause);
  paused_until_ = now + pause_;
}

TaskMeta* Aging::Take(Nanos now) {
  const int64_t size = queues_.fresh_size();
  if (size <= 1) pause_ = left_in_sweep_ = 0;
  if (std::exchange(took_oldest_, false)) {
    PauseIfBranchOpened(size, now);
    return nullptr;  // The other tasks get every other turn.
  }
  if (left_in_sweep_ == 0) {
    if (size <= 1 || now < paused_until_ || now - oldest_since_ < kBuriedAfter) return nullptr;
    left_in_sweep_ = size_before_sweep_ = size;
  }
  --left_in_sweep_;
  took_oldest_ = true;
  return queues_.TakeOldestFresh();
}

}  // namespace bthread::internal
