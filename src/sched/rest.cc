#include "sched/rest.h"

#include <algorithm>

#include "sched/monitor.h"
#include "sched/poller_seat.h"
#include "sched/thief.h"
#include "sched/worker_pool.h"

namespace bthread::internal {

Rest::Rest(TaskGroup* group) : group_(group), pool_(group->pool()), lot_(pool_->lot()) {}

bool Rest::Nap(Nanos end, Length length) {
  if (pool_->awake().Count() < 2 || !lot_.PrepareToNap(group_)) return false;
  if (group_->fresh_waits().count.get() == 0 && !group_->queues().has_mail()) {
    pool_->awake().Remove(group_->index());
    if (length == Length::kLong) pool_->long_napper().store(group_, memory_order_release);
    ParkingLot::Block(group_, std::min(end, group_->timers().earliest()));
    if (length == Length::kLong) pool_->long_napper().store(nullptr, memory_order_relaxed);
    pool_->awake().Add(group_->index());
    group_->counters().wake_ups.add(1);
  }
  lot_.EndNap(group_);
  napped_ = true;
  return true;
}

bool Rest::Sleep(Nanos now, bool has_pinned_tasks, bool frees_a_cpu) {
  if (group_->fresh_waits().count.get() != 0) PollFreshDescriptors(&group_->fresh_waits(), true);
  if (group_->queues().local_size() != 0) return false;

  const bool in_poller = PollerSeat::TryTake();
  pool_->awake().Remove(group_->index());
  TaskGroup* napper = pool_->long_napper().load(memory_order_acquire);  // Pairs with Nap().
  if (napper != nullptr && frees_a_cpu) lot_.Deliver(napper);
  const bool last = lot_.PrepareToSleep(group_, in_poller);
  const bool stay_up = group_->queues().has_mail() || pool_->MustRetire(group_, has_pinned_tasks) ||
                       (last && pool_->HasWorkForSearcher());
  if (!stay_up) Block(last ? WatchDeadline(now) : kNever, in_poller);
  lot_.Rise(group_);
  pool_->awake().Add(group_->index());
  Monitor::NoteActivity();
  if (in_poller) {
    if (!stay_up) DeliverPollerEvents();
    PollerSeat::Leave();
  }
  return !stay_up;
}

void Rest::Block(Nanos deadline, bool in_poller) {
  deadline = std::min(deadline, pool_->alarm().Set(group_));
  if (in_poller) {
    BlockInPoller(deadline);
  } else {
    ParkingLot::Block(group_, deadline);
  }
  pool_->alarm().Clear(group_);
  napped_ = false;
  group_->counters().wake_ups.add(1);
}

// When to look again at the timers and fresh descriptor waits of busy workers, which may be in a
// long task. This only shortens delays: the monitor is the guarantee.
Nanos Rest::WatchDeadline(Nanos now) const {
  Nanos earliest = kNever;
  pool_->FindAwake(0, [&](TaskGroup* other) {
    const bool soon = napped_ || other->fresh_waits().count.get() != 0;  // See has_napper().
    earliest = std::min(earliest, soon ? now : other->timers().earliest());
    return false;
  });
  return earliest == kNever ? kNever : earliest + 2 * kTimerGrace;
}

}  // namespace bthread::internal
