// What a bthread is doing, worked out from a snapshot and put as one line of a dump.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "debug/inspector.h"
#include "debug/worker_record.h"

namespace bthread::internal {

struct TaskStatus {
  enum class State : uint8_t { kRunning, kRunnable, kWaiting };

  TaskSnapshot snapshot;
  State state;
  const WorkerRecord* worker;  // The one that it is on, or null.
  bthread_t joined;            // Whom it waits to join, or 0.
};

// Being in a run queue is all that tells a woken bthread from a waiting one. This looks through the
// queues once, when it is made, so one that is woken later still counts as waiting.
class StatusReader {
 public:
  StatusReader();

  TaskStatus Read(const TaskSnapshot& snapshot) const;

 private:
  std::vector<const TaskMeta*> queued_;  // Sorted.
};

// Like `bthread 5 "name" tag 0: waiting for join of bthread 7`, and a newline.
std::string DescribeTask(const TaskStatus& status);

// The lines that brpc's /bthreads page has for a bthread, under its names.
std::string DescribeFields(const TaskSnapshot& task);

}  // namespace bthread::internal
