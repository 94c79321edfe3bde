#include "sched/run_queues.h"

#include <algorithm>
#include <array>

namespace bthread::internal {

void RunQueues::Spill(TaskMeta* task) { remote_.Push(task); }

TaskBatch RunQueues::StealAll() {
  TaskBatch batch;
  for (auto* queue : {&woken_, &fresh_}) {
    for (int64_t left = queue->size(); left > 0; --left) {
      if (TaskMeta* task = queue->thief().Steal()) batch.PushBack(task);
    }
  }
  TaskBatch remote = remote_.TakeAll();
  batch.Append(&remote);
  return batch;
}

void RunQueues::UnpackStarted(TaskBatch* batch) {
  for (int i = 0; i < kBatch && !batch->started.empty(); ++i) PushWoken(batch->PopStarted());
}

// Spreads the head of a batch over the local queues. The rest goes to the front of our remote one.
int64_t RunQueues::Unpack(TaskBatch batch) {
  const int64_t before = batch.size;
  UnpackStarted(&batch);
  std::array<TaskMeta*, kBatch> unstarted;
  int count = 0;
  while (count < kBatch && !batch.unstarted.empty()) unstarted[count++] = batch.PopUnstarted();
  const int64_t moved = before - batch.size;
  if (batch.size != 0) remote_.PushFront(&batch);
  while (count > 0) PushFresh(unstarted[--count]);  // In reverse, so that the oldest runs first.
  return moved;
}

// Unstarted tasks are rationed: each may be the root of a tree that needs stacks.
void RunQueues::AdmitFromRemote(int most_unstarted) {
  TaskBatch batch = remote_.TakeAll();
  UnpackStarted(&batch);
  for (int i = 0; i < most_unstarted && !batch.unstarted.empty(); ++i) {
    PushWoken(batch.PopUnstarted());
  }
  if (batch.size != 0) remote_.PushFront(&batch);
}

int64_t RunQueues::StealLocal(RunQueues* victim) {
  const bool woken = victim->woken_.size() > victim->fresh_.size();
  auto& queue = woken ? victim->woken_ : victim->fresh_;
  const int64_t wanted = std::min<int64_t>((queue.size() + 1) / 2, kBatch);
  int64_t stolen = 0;
  for (; stolen < wanted; ++stolen) {
    TaskMeta* task = queue.thief().Steal();
    if (task == nullptr) break;
    woken ? PushWoken(task) : PushFresh(task);
  }
  return stolen;
}

}  // namespace bthread::internal
