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
  // no other is awake.
  enum class Length : bool { kShort, kLong };
  bool Nap(Nanos end, Length length);

  // Sleeps until there is work, a timer is due or the worker is dismissed. False if there was no
  // need to. With `frees_a_cpu` it cuts short another worker's long nap.
  bool Sleep(Nanos now, bool has_pinned_tasks, bool frees_a_cpu);

 private:
  void Block(Nanos deadline, bool in_poller);
  void BlockPunctually(Nanos deadline);
  Nanos WatchDeadline(Nanos now) const;

  TaskGroup* const group_;
  WorkerPool* const pool_;
  ParkingLot& lot_;
  Nanos lead_ = 0;       // See BlockPunctually().
  bool napped_ = false;  // Since the last sleep.
};

}  // namespace bthread::internal
