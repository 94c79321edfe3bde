// How an ExecutionQueue's tasks get from its producers to its consumer.
#pragma once

#include <utility>

#include "base/atomic.h"
#include "base/intrusive_list.h"
#include "queue/task_node.h"

namespace bthread::internal {

// The tasks that the consumer has collected and not yet finished with, oldest first.
using Backlog = IntrusiveQueue<TaskNode>;

// A stack that any thread pushes onto and one empties whole, which leaves no room for ABA.
class TaskInbox {
 public:
  bool empty() const { return newest_.load(memory_order_relaxed) == nullptr; }

  void Push(TaskNode* node) {
    node->next = newest_.load(memory_order_relaxed);
    // Release: publishes the task to MoveTo(), through any later pushes.
    while (!newest_.compare_exchange_weak(node->next, node, memory_order_release,
                                          memory_order_relaxed)) {
    }
  }

  // Appends all that it holds, oldest first.
  void MoveTo(Backlog* backlog) {
    if (empty()) return;
    Backlog arrivals;
    for (TaskNode* node = newest_.exchange(nullptr, memory_order_acquire); node != nullptr;) {
      Backlog older;
      older.PushBack(std::exchange(node, node->next));
      older.Append(&arrivals);
      arrivals = older;
    }
    backlog->Append(&arrivals);
  }

 private:
  Atomic<TaskNode*> newest_{nullptr};
};

}  // namespace bthread::internal
