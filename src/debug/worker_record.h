// What the tools keep for each worker.
#pragma once

#include <bthread/debug.h>
#include <sys/types.h>

#include <array>

#include "base/atomic.h"
#include "base/clock.h"
#include "base/spin_lock.h"
#include "worker/task_group.h"

namespace bthread::internal {

// There is one for each TaskGroup, and like that it is never freed and passes to a later worker.
struct alignas(kCacheLine) WorkerRecord {
  // For a worker's own thread, before its first task and after its last.
  static void Attach(TaskGroup* group);
  static void Detach(TaskGroup* group);

  // The calling worker's; null on other threads, or if there was no memory for it.
  static WorkerRecord* Current();

  // The list of all, newest first, and where a debugger finds it.
  static WorkerRecord* First();
  static const void* list_address();

  void AddDelay(Nanos delay);
  // How long the worker has had work. No call returns less than an earlier one.
  Nanos BusyTime();

  WorkerRecord* next = nullptr;
  TaskGroup* group = nullptr;
  const void* current_address = nullptr;  // The group's.
  int number = 0;                         // Unique in the process, from 1.
  Relaxed<pid_t> thread_id;               // 0 while no worker has the group.

  std::array<Relaxed<uint64_t>, BTHREAD_DELAY_BUCKETS> delay_buckets;
  Relaxed<Nanos> delay_sum;
  Atomic<Nanos> reported_busy_time{0};

  SpinLock timeline_lock;  // Held by the worker while it uses the timeline.
  Nanos run_began = 0;     // Under that lock: its last switch during a timeline.
};

}  // namespace bthread::internal
