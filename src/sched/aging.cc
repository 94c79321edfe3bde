#include "sched/aging.h"

#include <algorithm>
#include <utility>

namespace bthread::internal {
namespace {

constexpr Nanos kLookPeriod = 100 * kMicrosecond;
constexpr Nanos kShortestPause = kMillisecond;
constexpr Nanos kLongestPause = 64 * kMillisecond;

}  // namespace

bool Aging::OldestIsBuried(Nanos now) {
  if (now < next_look_) return false;
  next_look_ = now + kLookPeriod;
  const TaskMeta* task = queues_.PeekOldestFresh();
  const bthread_t before = std::exchange(oldest_, task == nullptr ? 0 : task->id());
  return before != 0 && before == oldest_;
}

TaskMeta* Aging::Take(Nanos now) {
  const int64_t size = queues_.fresh_size();
  if (size <= 1) pause_ = 0;
  if (const int64_t after_take = std::exchange(size_after_take_, -1); after_take >= 0) {
    if (size > std::max(after_take, size_before_sweep_)) {
      left_in_sweep_ = 0;
      const bool piling_up = size > std::exchange(size_at_last_branch_, size);
      pause_ = std::clamp(piling_up ? 2 * pause_ : pause_ / 2, kShortestPause, kLongestPause);
      next_look_ = now + pause_;
    }
    // Woken tasks get every other turn.
    if (TaskMeta* task = left_in_sweep_ > 0 ? queues_.TakeWoken() : nullptr) return task;
  }
  if (left_in_sweep_ == 0 && OldestIsBuried(now)) left_in_sweep_ = size_before_sweep_ = size;

  TaskMeta* task = left_in_sweep_ > 0 && size > 1 ? queues_.TakeOldestFresh() : nullptr;
  left_in_sweep_ = task == nullptr ? 0 : left_in_sweep_ - 1;
  if (task != nullptr) size_after_take_ = size - 1;
  return task;
}

}  // namespace bthread::internal
