// Lets one worker wake for the sleeping bthreads of several.
//
// Long sleeps have their deadlines rounded, so workers tend to wake together. One of them is
// enough: the others set their alarms a little later, it fires their timers, and those bthreads
// move to it. Workers with different deadlines keep their own alarms. That costs wake-ups, but a
// long task then holds up only its own worker's timers.
//
// All of this is a hint: a race costs a wake-up, or leaves a timer to its own worker's alarm.
#pragma once

#include <cstdint>

#include "base/atomic.h"
#include "base/clock.h"
#include "sched/worker_set.h"

namespace bthread::internal {

class TaskGroup;

// The deadline of a sleep. One of a millisecond or more is rounded up, by at most 1/32 and about
// half a millisecond.
Nanos CoalescedDeadline(uint64_t microseconds);

// A hint: false for such a rounded deadline and for kNever, whose lowest 14 bits are all set.
inline bool IsExact(Nanos deadline) { return (deadline & 0x3fff) != 0x3fff; }

class SharedAlarm {
 public:
  // Call before a worker's index is first used.
  void Extend(int index) { sleepers_.Extend(index); }

  // A worker calls these on either side of its sleep. The first returns when it is to wake.
  Nanos Set(TaskGroup* sleeper);
  void Clear(TaskGroup* sleeper);

  // For a worker that its alarm has woken. The bthreads land in its own queues.
  void FireSleepersTimers(TaskGroup* caller, Nanos now) const;

 private:
  Relaxed<Nanos> last_set_;
  WorkerSet sleepers_;  // Those that have timers.
};

}  // namespace bthread::internal
