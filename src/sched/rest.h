// The two ways in which a searcher gives up its CPU. parking_lot.h has the protocol that they
// follow.
#pragma once

#include "base/clock.h"
#include "sched/task_group.h"

namespace bthread::internal {

class Rest {
 public:
  explicit Rest(TaskGroup* group);

  // Pauses, while still counting as a searcher. False, at once, if another worker is napping or
  // none is awake. A worker that runs out of work cuts a long nap short with EndLongNap().
  enum class Length : bool { kShort, kLong };
  bool Nap(Nanos end, Length length);
  void EndLongNap() const;

  // Sleeps until there is work, a timer is due or the worker is dismissed. False if there was no
  // need to.
  bool Sleep(Nanos now, bool has_pinned_tasks);

 private:
  void Block(Nanos deadline, bool in_poller);
  Nanos WatchDeadline(Nanos now) const;

  TaskGroup* const group_;
  WorkerPool* const pool_;
  ParkingLot& lot_;
  bool napped_ = false;  // Since the last sleep.
};

}  // namespace bthread::internal
