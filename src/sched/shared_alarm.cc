#include "sched/shared_alarm.h"

#include <algorithm>

#include "sched/waiter.h"
#include "sched/worker_pool.h"

namespace bthread::internal {

Nanos CoalescedDeadline(uint64_t microseconds) {
  const Nanos deadline = DeadlineAfterMicros(microseconds);
  if (deadline == kNever || microseconds < 1000) return deadline;
  const uint64_t slack = std::min<uint64_t>(microseconds * kMicrosecond / 32, 1 << 19);
  return deadline | ((Nanos{1} << (63 - __builtin_clzll(slack))) - 1);
}

Nanos SharedAlarm::Set(TaskGroup* sleeper) {
  constexpr Nanos kStagger = 100 * kMicrosecond;
  const Nanos alarm = sleeper->timers().earliest();
  if (alarm == kNever) return kNever;
  const bool shared = last_set_.get() == alarm && sleepers_.Count() != 0;
  last_set_.set(alarm);
  sleepers_.Add(sleeper->index());
  return shared ? alarm + kStagger : alarm;
}

void SharedAlarm::Clear(TaskGroup* sleeper) {
  if (sleepers_.Contains(sleeper->index())) sleepers_.Remove(sleeper->index());
}

void SharedAlarm::FireSleepersTimers(TaskGroup* caller, Nanos now) const {
  sleepers_.Find(0, [&](int index) {
    Waiter::FireTimers(&caller->pool()->group(index)->timers(), now);
    return false;
  });
}

}  // namespace bthread::internal
