#include "debug/worker_record.h"

#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <new>

#include "base/lifecycle.h"

namespace bthread::internal {
namespace {

Atomic<WorkerRecord*> g_records{nullptr};
BTHREAD_THREAD_LOCAL WorkerRecord* tls_record = nullptr;

BTHREAD_AT_LOAD void Subscribe() {
  AtForkInChild([] {
    g_records.store(nullptr, memory_order_relaxed);
    tls_record = nullptr;
  });
}

WorkerRecord* FindOrAdd(TaskGroup* group) {
  for (WorkerRecord* record = WorkerRecord::First(); record != nullptr; record = record->next) {
    if (record->group == group) return record;
  }
  // A call of malloc would cost each worker an arena.
  void* memory = mmap(nullptr, sizeof(WorkerRecord), PROT_READ | PROT_WRITE,
                      MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED) return nullptr;
  auto* record = new (memory) WorkerRecord;
  record->group = group;
  record->current_address = group->current_address();
  record->next = WorkerRecord::First();
  do {
    record->number = record->next == nullptr ? 1 : record->next->number + 1;
  } while (!g_records.compare_exchange_weak(record->next, record, memory_order_seq_cst));
  return record;
}

}  // namespace

void WorkerRecord::Attach(TaskGroup* group) {
  // The scheduler times work only from one search for it to the next.
  group->counters().busy_since.set(Now());
  tls_record = FindOrAdd(group);
  if (tls_record != nullptr) tls_record->thread_id.set(CurrentThreadId());
}

void WorkerRecord::Detach(TaskGroup* group) {
  TaskGroup::Counters& counters = group->counters();
  const Nanos since = counters.busy_since.get();
  counters.busy_since.set(0);
  if (since != 0) counters.busy_time.add(Now() - since);
  if (tls_record != nullptr) tls_record->thread_id.set(0);
  tls_record = nullptr;
}

BTHREAD_NOINLINE WorkerRecord* WorkerRecord::Current() {
  BTHREAD_READS_THREAD_STATE();
  return tls_record;
}

// Sequentially consistent, as is the push: whoever ends a timeline either finds a new worker's
// record or is seen by that worker.
WorkerRecord* WorkerRecord::First() { return g_records.load(memory_order_seq_cst); }

const void* WorkerRecord::list_address() { return &g_records; }

void WorkerRecord::AddDelay(Nanos delay) {
  size_t bucket = 0;
  while (bucket + 1 < delay_buckets.size() && delay > kMicrosecond << bucket) ++bucket;
  delay_buckets[bucket].add(1);
  delay_sum.add(std::max<Nanos>(delay, 0));
}

Nanos WorkerRecord::BusyTime() {
  // The two counters do not change together. Read in this order they can only come out too low.
  const Nanos now = Now();
  const Nanos finished = group->counters().busy_time.get();
  const Nanos since = group->counters().busy_since.get();
  const Nanos total = finished + (since == 0 ? 0 : now - since);
  Nanos reported = reported_busy_time.load(memory_order_relaxed);
  while (reported < total &&
         !reported_busy_time.compare_exchange_weak(reported, total, memory_order_relaxed)) {
  }
  return std::max(reported, total);
}

}  // namespace bthread::internal
