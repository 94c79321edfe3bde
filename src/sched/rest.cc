#include "sched/rest.h"

#include <algorithm>

#include "sched/monitor.h"
#include "sched/poller_seat.h"
#include "sched/thief.h"
#include "sched/worker_pool.h"

namespace bthread::internal {

namespace {

constexpr Nanos kDeepSleep = 200 * kMicrosecond;
constexpr Nanos kLeadStep = kMicrosecond;
constexpr Nanos kLongestLead = 25 * kMicrosecond;

}  // namespace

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
  const Nanos timer = pool_->alarm().Set(group_);
  deadline = std::min(deadline, timer);
  if (in_poller) {
    BlockInPoller(deadline);
  } else if (deadline == timer && IsExact(timer) && timer - Now() > kDeepSleep) {
    BlockPunctually(deadline);
  } else {
    ParkingLot::Block(group_, deadline);
  }
  pool_->alarm().Clear(group_);
  napped_ = false;
  group_->counters().wake_ups.add(1);
}

// A CPU comes out of a deep sleep late, by tens of microseconds in a virtual machine. So the alarm
// is set early, by a lead that settles where one wake-up in ten is too soon and must spin out the
// rest.
void Rest::BlockPunctually(Nanos deadline) {
  ParkingLot::Block(group_, deadline - lead_);
  if (group_->awake()) return;
  lead_ = std::clamp<Nanos>(lead_ + (Now() < deadline ? -9 : 1) * kLeadStep, 0, kLongestLead);
  while (!group_->awake() && Now() < deadline) CpuRelax();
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
