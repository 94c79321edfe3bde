// One worker's runnable tasks, and the order in which it takes them.
//
//   fresh   Started here, or displaced by an urgent start. Newest first, so that a tree of tasks
//           runs depth first on few stacks; thieves take the oldest, which are the largest.
//   woken   Oldest first, and mostly ahead of fresh ones: they already hold stacks.
//   remote  From other threads, and whatever does not fit in the two above. Taken when those are
//           empty, and a little at each tick.
//   pinned  Like remote, but never stolen.
#pragma once

#include <cstdint>

#include "base/compiler.h"
#include "sched/remote_task_queue.h"
#include "sched/work_stealing_queue.h"

namespace bthread::internal {

class RunQueues {
 public:
  bool Init(uint32_t capacity) { return fresh_.Init(capacity) && woken_.Init(capacity); }

  // ---- For any thread ----

  RemoteTaskQueue& remote() { return remote_; }
  RemoteTaskQueue& pinned() { return pinned_; }
  int64_t local_size() const { return fresh_.size() + woken_.size(); }
  int64_t stealable_size() const { return local_size() + remote_.size(); }
  bool has_mail() const { return remote_.size() + pinned_.size() != 0; }

  // Shows the queued tasks to a report.
  template <typename Visitor>
  void Peek(Visitor visit) {
    fresh_.Peek(visit);
    woken_.Peek(visit);
    remote_.Peek(visit);
    pinned_.Peek(visit);
  }

  // Takes everything that is not pinned.
  TaskBatch StealAll();

  // ---- For the owner ----

  void PushFresh(TaskMeta* task) {
    if (BTHREAD_UNLIKELY(!fresh_.Push(task))) Spill(task);
  }
  void PushWoken(TaskMeta* task) {
    if (BTHREAD_UNLIKELY(!woken_.Push(task))) Spill(task);
  }
  // Behind everything that is runnable here.
  void PushLast(TaskMeta* task) {
    if (fresh_.size() + remote_.size() != 0 || !woken_.Push(task)) Spill(task);
  }

  BTHREAD_ALWAYS_INLINE TaskMeta* TakeLocal() {
    if (woken_.size() == 0) return fresh_.PopNewest();
    if (fresh_.size() != 0 && ++turn_ % kTurns == 0) {
      if (TaskMeta* task = fresh_.PopNewest()) return task;
    }
    return TakeWoken();
  }

  TaskMeta* TakeWoken() { return woken_.PopOldest(); }
  TaskMeta* TakeOldestFresh() { return fresh_.PopOldest(); }
  TaskMeta* PeekOldestFresh() const { return fresh_.PeekOldest(); }
  int64_t fresh_size() const { return fresh_.size(); }

  void AdmitFromRemote(int most_unstarted);

  // These move tasks into the local queues, and return how many.
  int64_t Refill() { return Unpack(remote_.TakeAll()); }
  int64_t StealRemote(RunQueues* victim) { return Unpack(victim->remote_.TakeAll()); }
  int64_t StealLocal(RunQueues* victim);

 private:
  static constexpr uint32_t kTurns = 4;  // When both have tasks, fresh gets one turn in this many.
  static constexpr int kBatch = 64;

  void Spill(TaskMeta* task);
  void UnpackStarted(TaskBatch* batch);
  int64_t Unpack(TaskBatch batch);

  alignas(kCacheLine) WorkStealingQueue<TaskMeta*> fresh_;
  WorkStealingQueue<TaskMeta*> woken_;
  alignas(kCacheLine) RemoteTaskQueue remote_;
  alignas(kCacheLine) RemoteTaskQueue pinned_;
  uint32_t turn_ = 0;
};

}  // namespace bthread::internal
