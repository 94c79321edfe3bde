// One worker's runnable tasks, and the order in which it takes them.
//
//   handoff   Woken by an unlock. These come first, because everyone else who waits for that lock
//             waits for them: at the back of a long queue, each waiter would cost a whole round.
//             If that fills a time slice they come last in the next, so a lock starves nobody.
//   woken     Woken in any other way. Oldest first, and mostly ahead of fresh ones, since they
//             already hold stacks.
//   fresh     Started here, or displaced by an urgent start. Newest first, so that a tree of tasks
//             runs depth first on few stacks. Thieves take the oldest, which are the largest.
//   overflow  What does not fit in those, and tasks that have yielded to fresh ones. They are taken
//             when the others are empty, and a few at each tick.
//   pinned    Those that only this worker may run, from any thread. They are never stolen.
#pragma once

#include <cstdint>

#include "base/compiler.h"
#include "sched/remote_task_queue.h"
#include "sched/tunables.h"
#include "sched/work_stealing_queue.h"

namespace bthread::internal {

class RunQueues {
 public:
  bool Init(uint32_t capacity) {
    return fresh_.Init(capacity) && woken_.Init(capacity) && handoff_.Init(capacity);
  }

  // ---- For any thread ----

  RemoteTaskQueue& overflow() { return overflow_; }
  RemoteTaskQueue& pinned() { return pinned_; }
  int64_t local_size() const { return fresh_.size() + woken_.size() + handoff_.size(); }
  int64_t stealable_size() const { return local_size() + overflow_.size(); }
  bool empty() const { return stealable_size() + pinned_.size() == 0; }

  // Shows the queued tasks to a report.
  template <typename Visitor>
  void Peek(Visitor visit) {
    for (auto* queue : {&handoff_, &woken_, &fresh_}) queue->Peek(visit);
    overflow_.Peek(visit);
    pinned_.Peek(visit);
  }

  // ---- For the owner ----

  void PushFresh(TaskMeta* task) {
    if (BTHREAD_UNLIKELY(!fresh_.Push(task))) Spill(task);
  }
  void PushWoken(TaskMeta* task) {
    auto& queue = IsLockWait(task->wait_reason.get()) ? handoff_ : woken_;
    if (BTHREAD_UNLIKELY(!queue.Push(task))) Spill(task);
  }
  // Behind everything that is runnable here.
  void PushLast(TaskMeta* task) {
    if (fresh_.size() + overflow_.size() != 0 || !woken_.Push(task)) Spill(task);
  }

  BTHREAD_ALWAYS_INLINE TaskMeta* TakeLocal() {
    return BTHREAD_LIKELY(handoff_.size() == 0) ? TakeOrdinary() : TakeBesideHandoff();
  }
  // Returns whether lock waiters now come last, which they do only if they are still coming.
  bool EndSlice() {
    handoff_first_ = !handoff_first_ || handoff_.size() == 0;
    return !handoff_first_;
  }

  // For Aging.
  TaskMeta* TakeOldestFresh() { return fresh_.PopOldest(); }
  int64_t oldest_fresh_position() const { return fresh_.oldest_position(); }
  int64_t fresh_size() const { return fresh_.size(); }

  // For a worker that has other work: the tasks join the end of the round.
  void Admit(TaskList tasks);
  // For one that has none: returns the first task, if there is one, and queues the rest so that a
  // task that starts others is followed by those, and not by the next of the list.
  TaskMeta* Refill(TaskList tasks);
  // Takes half of the victim's longest queue, up to a batch, and counts them in `stolen`, from 0.
  // It returns the oldest, which would otherwise sink to the bottom again, and queues the rest.
  TaskMeta* Steal(RunQueues* victim, int64_t* stolen);

  // Takes everything that is not pinned, the oldest first.
  TaskList TakeAll();

 private:
  BTHREAD_ALWAYS_INLINE TaskMeta* TakeOrdinary() {
    if (woken_.size() == 0) return fresh_.PopNewest();
    if (fresh_.size() != 0 && ++turn_ % kTurnsPerFreshTurn == 0) {
      if (TaskMeta* task = fresh_.PopNewest()) return task;
    }
    return woken_.PopOldest();
  }
  TaskMeta* TakeBesideHandoff();
  void Spill(TaskMeta* task);

  // A thief finds all four sizes in these two lines.
  alignas(kCacheLine) WorkStealingQueue<TaskMeta*> fresh_;
  WorkStealingQueue<TaskMeta*> woken_;
  alignas(kCacheLine) WorkStealingQueue<TaskMeta*> handoff_;
  RemoteTaskQueue overflow_;
  alignas(kCacheLine) RemoteTaskQueue pinned_;

  // The owner's alone, and on a line that thieves do not read.
  uint32_t turn_ = 0;
  bool handoff_first_ = true;
};

}  // namespace bthread::internal
