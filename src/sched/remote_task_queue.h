#pragma once

#include <cstdint>
#include <initializer_list>
#include <utility>

#include "base/atomic.h"
#include "base/intrusive_list.h"
#include "base/spin_lock.h"
#include "sched/task_meta.h"

namespace bthread::internal {

// A list of tasks. Those that hold stacks are kept apart from those that have yet to start, so that
// rationing the second kind does not hold up the first. Each kind stays in order.
struct TaskBatch {
  void PushBack(TaskMeta* task) {
    (task->has_started() ? started : unstarted).PushBack(task);
    ++size;
  }
  TaskMeta* PopStarted() { return Counted(started.PopFront()); }
  TaskMeta* PopUnstarted() { return Counted(unstarted.PopFront()); }

  // Moves all of `other` to the end.
  void Append(TaskBatch* other) {
    started.Append(&other->started);
    unstarted.Append(&other->unstarted);
    size += std::exchange(other->size, 0);
  }

  IntrusiveQueue<TaskMeta> started;
  IntrusiveQueue<TaskMeta> unstarted;
  int64_t size = 0;

 private:
  TaskMeta* Counted(TaskMeta* popped) {
    size -= popped == nullptr ? 0 : 1;
    return popped;
  }
};

// A locked TaskBatch that any thread may use. It is intrusive, so a push cannot fail.
class RemoteTaskQueue {
 public:
  // Takes no lock.
  int64_t size() const { return size_.get(); }

  void Push(TaskMeta* task) {
    Change([&] { tasks_.PushBack(task); });
  }

  void PushBack(TaskBatch* batch) {
    Change([&] { tasks_.Append(batch); });
  }

  // Puts back what is left of TakeAll(), ahead of what has come since.
  void PushFront(TaskBatch* batch) {
    Change([&] {
      batch->Append(&tasks_);
      tasks_.Append(batch);
    });
  }

  TaskMeta* Pop() {
    TaskMeta* task = nullptr;
    if (size() != 0) {
      Change([&] { task = tasks_.started.empty() ? tasks_.PopUnstarted() : tasks_.PopStarted(); });
    }
    return task;
  }

  // Constant time: the cache misses of walking the lists are paid outside the lock.
  TaskBatch TakeAll() {
    TaskBatch batch;
    if (size() != 0) Change([&] { batch.Append(&tasks_); });
    return batch;
  }

  // For a report. The visitor runs under the lock.
  template <typename Visitor>
  void Peek(Visitor visit) {
    const SpinGuard guard(lock_);
    for (TaskMeta* task : {tasks_.started.front(), tasks_.unstarted.front()}) {
      for (; task != nullptr; task = task->next) visit(task);
    }
  }

 private:
  template <typename Action>
  void Change(Action action) {
    const SpinGuard guard(lock_);
    action();
    size_.set(tasks_.size);
  }

  SpinLock lock_;
  Relaxed<int64_t> size_;
  TaskBatch tasks_;
};

}  // namespace bthread::internal
