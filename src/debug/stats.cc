// The counters are read where the scheduler keeps them for itself, and only when asked for.

#include "debug/stats.h"

#include <algorithm>
#include <cstring>

#include "base/lifecycle.h"
#include "callback/timer_thread.h"
#include "context/stack_pool.h"
#include "debug/inspector.h"
#include "debug/worker_record.h"
#include "pool/task_control.h"

namespace bthread::internal {
namespace {

void AddGroupStats(TaskGroup* group, bthread_stats_t* stats) {
  stats->busy_workers += group->running_bthread() != nullptr ? 1 : 0;
  stats->switches += group->switches();
  stats->steals += group->counters().steals.get();
  stats->wake_ups += group->counters().wake_ups.get();
  stats->timers += group->timers().size();

  const uint64_t local = group->queues().local_size();
  const uint64_t remote = group->queues().overflow().size();
  const uint64_t pinned = group->queues().pinned().size();
  stats->queued_local += local;
  stats->queued_remote += remote;
  stats->queued_pinned += pinned;
  stats->longest_queue = std::max(stats->longest_queue, local + remote + pinned);
}

void AddRecordStats(WorkerRecord* record, bthread_stats_t* stats) {
  stats->worker_busy_ns += record->BusyTime();
  stats->delay_sum_ns += record->delay_sum.get();
  for (size_t bucket = 0; bucket < record->delay_buckets.size(); ++bucket) {
    const uint64_t count = record->delay_buckets[bucket].get();
    stats->delay_buckets[bucket] += count;
    stats->delay_samples += count;
  }
}

}  // namespace

int TagsInUse() {
  const TaskControl* control = TaskControl::IfStarted();
  return control == nullptr ? 1 : static_cast<int>(control->pools().size());
}

void AddTagStats(int tag, bthread_stats_t* stats) {
  const TaskControl* control = TaskControl::IfStarted();
  if (control == nullptr) return;
  const WorkerPool* pool = control->pool(tag);
  if (!WorldStopped()) {
    stats->workers += pool->size();
    stats->spare_workers += pool->spares();
  }
  stats->queued_remote += pool->injected();
  stats->longest_queue = std::max<uint64_t>(stats->longest_queue, pool->injected());
  for (int index = 0; index < pool->worker_count(); ++index) {
    AddGroupStats(pool->group(index), stats);
  }
  for (WorkerRecord* record = WorkerRecord::First(); record != nullptr; record = record->next) {
    if (record->group->tag() == tag) AddRecordStats(record, stats);
  }
}

void AddProcessStats(bthread_stats_t* stats) {
  const StackStats stacks = GetStackStats();
  stats->stacks_in_use += stacks.in_use;
  stats->stacks_free += stacks.warm;
  stats->stack_mapped_bytes += stacks.mapped_bytes;
  stats->callback_timers += PendingCallbackTimers();
}

}  // namespace bthread::internal

using namespace bthread::internal;

int bthread_get_stats(bthread_stats_t* stats, size_t size) {
  if (stats == nullptr || size == 0) return EINVAL;
  bthread_stats_t total{};
  ForEachLiveTask([&total](const TaskMeta& /*task*/) { ++total.live_bthreads; });
  for (int tag = 0; tag < TagsInUse(); ++tag) AddTagStats(tag, &total);
  AddProcessStats(&total);
  memset(stats, 0, size);
  memcpy(stats, &total, std::min(size, sizeof total));
  return 0;
}
