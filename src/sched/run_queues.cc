#include "sched/run_queues.h"

#include <algorithm>

namespace bthread::internal {

void RunQueues::Spill(TaskMeta* task) { overflow_.Push(task); }

TaskMeta* RunQueues::TakeBesideHandoff() {
  TaskMeta* task = handoff_first_ ? handoff_.PopOldest() : nullptr;
  if (task == nullptr) task = TakeOrdinary();
  return task != nullptr ? task : handoff_.PopOldest();
}

void RunQueues::Admit(TaskList tasks) {
  while (TaskMeta* task = tasks.PopFront()) PushWoken(task);
}

TaskMeta* RunQueues::Refill(TaskList tasks) {
  TaskMeta* first = tasks.PopFront();
  TaskList newest_first;
  while (TaskMeta* task = tasks.PopFront()) {
    task->has_started() ? PushWoken(task) : newest_first.PushFront(task);
  }
  while (TaskMeta* task = newest_first.PopFront()) PushFresh(task);
  return first;
}

TaskMeta* RunQueues::Steal(RunQueues* victim, int64_t* stolen) {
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
  if (spilled > size) {
    const TaskList tasks = victim->overflow_.Take(wanted, wanted);
    for (const TaskMeta* task = tasks.front(); task != nullptr; task = task->next) ++*stolen;
    return Refill(tasks);
  }

  TaskMeta* oldest = nullptr;
  // Losing a race for the first task is no reason to go to sleep beside the others.
  while (oldest == nullptr && queue->size() != 0) oldest = queue->thief().Steal();
  if (oldest == nullptr) return nullptr;
  for (++*stolen; *stolen < wanted; ++*stolen) {
    TaskMeta* task = queue->thief().Steal();
    if (task == nullptr) break;
    queue == &victim->fresh_ ? PushFresh(task) : PushWoken(task);
  }
  return oldest;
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
