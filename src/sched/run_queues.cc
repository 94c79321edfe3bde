#include "sched/run_queues.h"

#include <algorithm>

namespace bthread::internal {

void RunQueues::Spill(TaskMeta* task) { overflow_.Push(task); }

TaskMeta* RunQueues::TakeBesideHandoff() {
  TaskMeta* task = handoff_first_ ? handoff_.PopOldest() : nullptr;
  if (task == nullptr) task = TakeOrdinary();
  return task != nullptr ? task : handoff_.PopOldest();
}

int64_t RunQueues::Admit(TaskList tasks) {
  int64_t count = 0;
  for (; !tasks.empty(); ++count) PushWoken(tasks.PopFront());
  return count;
}

int64_t RunQueues::Refill(TaskList tasks) {
  TaskList newest_first;
  int64_t count = 0;
  for (; !tasks.empty(); ++count) {
    TaskMeta* task = tasks.PopFront();
    task->has_started() ? PushWoken(task) : newest_first.PushFront(task);
  }
  while (TaskMeta* task = newest_first.PopFront()) PushFresh(task);
  return count;
}

int64_t RunQueues::Steal(RunQueues* victim) {
  auto* queue = &victim->handoff_;
  int64_t size = queue->size();
  for (auto* other : {&victim->woken_, &victim->fresh_}) {
    if (const int64_t other_size = other->size(); other_size > size) {
      queue = other;
      size = other_size;
    }
  }
  const int64_t spilled = victim->overflow_.size();
  const int64_t wanted = std::min<int64_t>((std::max(size, spilled) + 1) / 2, kStealBatch);
  if (spilled > size) return Refill(victim->overflow_.Take(wanted, wanted));

  int64_t stolen = 0;
  for (; stolen < wanted; ++stolen) {
    TaskMeta* task = queue->thief().Steal();
    if (task == nullptr) break;
    queue == &victim->fresh_ ? PushFresh(task) : PushWoken(task);
  }
  return stolen;
}

TaskList RunQueues::TakeAll() {
  TaskList tasks;
  for (auto* queue : {&handoff_, &woken_, &fresh_}) {
    while (TaskMeta* task = queue->PopOldest()) tasks.PushBack(task);
  }
  TaskList spilled = overflow_.Take(INT64_MAX, INT64_MAX);
  tasks.Append(&spilled);
  return tasks;
}

}  // namespace bthread::internal
