// The consumer function's walk along a backlog. The backlog grows only between calls of that
// function, which is what makes a batch a snapshot.
#pragma once

#include "queue/task_inbox.h"
#include "queue/task_node.h"

namespace bthread::internal {

class BatchCursor {
 public:
  // It ends early once `interrupter`, if there is one, holds anything.
  BatchCursor(Backlog* backlog, const TaskInbox* interrupter)
      : backlog_(backlog), interrupter_(interrupter), unseen_(backlog->front()) {}

  // Each returns the task that it has moved to, or null at the end.
  void* First() {
    while (TaskNode* node = unseen_) {
      unseen_ = node->next;
      if (!node->Enter()) continue;
      current_ = node;
      return node->task;
    }
    return nullptr;
  }
  void* Next() {
    LeaveCurrent();
    return interrupter_ != nullptr && !interrupter_->empty() ? nullptr : First();
  }

  // Takes the tasks that have been seen or skipped out of the backlog, and gives each to `dispose`.
  template <typename Action>
  void Close(Action dispose) {
    LeaveCurrent();
    while (backlog_->front() != unseen_) dispose(backlog_->PopFront());
  }

 private:
  void LeaveCurrent() {
    if (current_ != nullptr) current_->Leave();
    current_ = nullptr;
  }

  Backlog* const backlog_;
  const TaskInbox* const interrupter_;
  TaskNode* unseen_;
  TaskNode* current_ = nullptr;
};

}  // namespace bthread::internal
