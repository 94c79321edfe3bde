// Memory for tasks. It comes from pools through a cache in each thread, so that neither producers
// nor consumers allocate or share a lock from one task to the next.
#pragma once

#include <cstddef>
#include <cstdint>

#include "queue/task_node.h"

namespace bthread::internal {

// Makes nodes with room for one type of task: inside the node if it fits, else in a pooled block,
// and on the heap only if it is so large that copying it costs more than allocating.
class TaskStore {
 public:
  // False if there is no memory for the pool that it needs.
  bool Init(size_t size, size_t alignment);

  size_t task_size() const { return size_; }

  // Its `task` is raw memory. Null if there is none to be had.
  TaskNode* Allocate() const;
  void Free(TaskNode* node) const;

  // The node that a handle's index leads to, or null.
  static TaskNode* Find(uint32_t index);

  // Gives long-unused memory back. True if a later call may give more.
  static bool Trim();

 private:
  size_t size_;
  uint32_t alignment_;
  int block_class_;  // Which pool of blocks, or kInline or kOnHeap.
};

// Reports, now and then, that a queue or a task has found no memory. Returns ENOMEM.
int NoQueueMemory();

}  // namespace bthread::internal
