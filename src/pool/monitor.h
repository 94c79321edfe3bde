// The thread that steps in when a pool has no idle worker, and gives memory back. While some worker
// is idle the pool looks after itself, and the monitor sleeps: see base/monitor_pace.h.
#pragma once

#include <pthread.h>

#include <mutex>
#include <vector>

#include "base/clock.h"
#include "base/monitor_pace.h"
#include "pool/pool_watch.h"

namespace bthread::internal {

class Monitor {
 public:
  void Watch(WorkerPool* pool) { watches_.emplace_back(pool); }

  // Does nothing if it is running or has stopped. If there is no thread to be had, a later call
  // tries again.
  void Start();
  void Stop();

 private:
  void Run();
  MonitorPace::Level Look(Nanos now);
  void KeepHouse(Nanos now);

  std::vector<PoolWatch> watches_;

  std::mutex mutex_;  // Guards the rest.
  pthread_t thread_{};
  bool running_ = false;
  bool stopped_ = false;
};

}  // namespace bthread::internal
