// The monitor's view of one pool, and what it does about stuck workers.
#pragma once

#include <array>
#include <cstdint>

#include "base/clock.h"
#include "sched/worker_pool.h"

namespace bthread::internal {

class PoolWatch {
 public:
  explicit PoolWatch(WorkerPool* pool) : pool_(pool) {}

  // Returns whether anything has happened since the last tick, or is waiting to.
  bool Tick(Nanos now);

  // When a dormant monitor must look again, if no worker wakes before then.
  Nanos NextConcern() const;

  // Returns whether there is more to do later.
  bool KeepHouse(Nanos now);

  // Empties the caches of workers that are asleep and have not switched since `idle_since`. Returns
  // whether it passed over any.
  bool FlushSleepersCaches(Nanos idle_since);

 private:
  struct Seen {
    uint64_t switches;
    Nanos changed_at;
    int still_ticks;  // Counted in ticks, so that a pause of the whole process is not stuckness.
    bool awake;
    bool flushed;
  };

  bool Update(TaskGroup* group, Nanos now);
  void Serve(TaskGroup* stuck, TaskGroup* helper, Nanos now);
  void Reinforce(int64_t backlog, int least_still_ticks);

  WorkerPool* const pool_;
  int known_ = 0;  // The groups that have an entry. The rest of the array is left untouched.
  std::array<Seen, kMaxWorkers> seen_;
  int next_wave_ = 1;  // Doubles while the workers that are added get stuck too.
  int ticks_since_wave_ = 0;
};

}  // namespace bthread::internal
