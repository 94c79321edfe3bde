#pragma once

#include <cstdint>
#include <initializer_list>

#include "base/atomic.h"
#include "base/intrusive_list.h"
#include "base/spin_lock.h"
#include "task/task_meta.h"

namespace bthread::internal {

using TaskList = IntrusiveQueue<TaskMeta>;

// A locked queue that any thread may use. It is intrusive, so a push cannot fail.
//
// Tasks that hold stacks are kept apart from those that have yet to start, so that rationing the
// second kind does not hold up the first. Each kind stays in order.
class RemoteTaskQueue {
 public:
  // Takes no lock.
  int64_t size() const { return size_.get(); }

  void Push(TaskMeta* task) {
    TaskList& list = task->has_started() ? started_ : unstarted_;
    const SpinGuard guard(lock_);
    list.PushBack(task);
    size_.add(1);
  }

  // Takes up to that many of the oldest of each kind.
  TaskList Take(int64_t most_started, int64_t most_unstarted) {
    TaskList taken;
    if (size() == 0) return taken;
    const SpinGuard guard(lock_);
    const int64_t started = Move(&started_, &taken, most_started);
    size_.add(-started - Move(&unstarted_, &taken, most_unstarted));
    return taken;
  }

  // Null if it is empty.
  TaskMeta* Pop() {
    TaskMeta* task = Take(1, 0).front();
    return task != nullptr ? task : Take(0, 1).front();
  }

  // For a report. The visitor runs under the lock.
  template <typename Visitor>
  void Peek(Visitor visit) {
    const SpinGuard guard(lock_);
    for (TaskMeta* task : {started_.front(), unstarted_.front()}) {
      for (; task != nullptr; task = task->next) visit(task);
    }
  }

 private:
  static int64_t Move(TaskList* from, TaskList* to, int64_t most) {
    int64_t moved = 0;
    for (; moved < most && !from->empty(); ++moved) to->PushBack(from->PopFront());
    return moved;
  }

  SpinLock lock_;  // Guards the lists, and writes to the size.
  Relaxed<int64_t> size_;
  TaskList started_;
  TaskList unstarted_;
};

}  // namespace bthread::internal
