// The monitor's view of one pool, and what it does when the pool has no idle worker.
#pragma once

#include <cstdint>
#include <memory>

#include "base/clock.h"
#include "base/monitor_pace.h"
#include "pool/worker_pool.h"

namespace bthread::internal {

inline constexpr int kDefaultMostSpares = 256;

// For a program that was written for kernel threads, any number of which may block.
void LiftDefaultLimitOnSpares();

class PoolWatch {
 public:
  explicit PoolWatch(WorkerPool* pool) : pool_(pool), seen_(new Seen[kMaxWorkers]) {}

  // Returns how soon the pool needs another look.
  MonitorPace::Level Look(Nanos now);

  // Returns whether there is more to do later.
  bool KeepHouse(Nanos now);

  // Empties the caches of workers that are asleep and have not switched since `idle_since`. Returns
  // whether it passed over any.
  bool FlushSleepersCaches(Nanos idle_since);

 private:
  struct Seen {
    uint64_t switches;
    Nanos changed_at;
    bool flushed;
  };

  bool NoteProgress(Nanos now);
  int64_t GatherBacklog(Nanos now);
  void AddWorkers(int64_t backlog, Nanos now);
  int CpusIdleBehindBlockedWorkers(Nanos now);
  int AddSpares(int count, bool blocked);

  WorkerPool* const pool_;
  int known_ = 0;  // The workers that have an entry. The rest of the array is left untouched.
  std::unique_ptr<Seen[]> seen_;
  bool progress_since_housekeeping_ = false;
  Nanos next_flush_ = 0;

  int wave_ = 1;  // How many workers to add next.
  // Counted in looks, so that a pause of the whole process is not taken for a spin-wait.
  int looks_without_progress_ = 0;
  int looks_until_sample_ = 0;
  int next_to_sample_ = 0;
};

}  // namespace bthread::internal
