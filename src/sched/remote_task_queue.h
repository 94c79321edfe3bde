#pragma once

#include <cstdint>

#include "base/atomic.h"
#include "base/intrusive_list.h"
#include "base/spin_lock.h"
#include "sched/task_meta.h"

namespace bthread::internal {

// Tasks on their way from one queue to another.
struct TaskBatch {
  void PushBack(TaskMeta* task) {
    tasks.PushBack(task);
    ++size;
  }
  TaskMeta* PopFront() {
    size -= tasks.empty() ? 0 : 1;
    return tasks.PopFront();
  }

  IntrusiveQueue<TaskMeta> tasks;
  int64_t size = 0;
};

// A locked FIFO that any thread may use. It is intrusive, so a push cannot fail.
class RemoteTaskQueue {
 public:
  // Takes no lock.
  int64_t size() const { return size_.get(); }

  void Push(TaskMeta* task) {
    const SpinGuard guard(lock_);
    tasks_.PushBack(task);
    size_.add(1);
  }

  void PushBack(TaskBatch* batch) {
    const SpinGuard guard(lock_);
    tasks_.Append(&batch->tasks);
    size_.add(batch->size);
    batch->size = 0;
  }

  // Puts back what is left of TakeAll(), ahead of what has come since.
  void PushFront(TaskBatch* batch) {
    const SpinGuard guard(lock_);
    batch->tasks.Append(&tasks_);
    tasks_.Append(&batch->tasks);
    size_.add(batch->size);
    batch->size = 0;
  }

  TaskMeta* Pop() {
    if (size() == 0) return nullptr;
    const SpinGuard guard(lock_);
    TaskMeta* task = tasks_.PopFront();
    if (task != nullptr) size_.add(-1);
    return task;
  }

  // Constant time: the cache misses of walking the list are paid outside the lock.
  TaskBatch TakeAll() {
    TaskBatch batch;
    if (size() == 0) return batch;
    const SpinGuard guard(lock_);
    batch.tasks.Append(&tasks_);
    batch.size = size_.get();
    size_.set(0);
    return batch;
  }

  // For a report. The visitor runs under the lock.
  template <typename Visitor>
  void Peek(Visitor visit) {
    const SpinGuard guard(lock_);
    for (TaskMeta* task = tasks_.front(); task != nullptr; task = task->next) visit(task);
  }

 private:
  SpinLock lock_;
  Relaxed<int64_t> size_;  // Written under the lock.
  IntrusiveQueue<TaskMeta> tasks_;
};

}  // namespace bthread::internal
