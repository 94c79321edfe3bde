// A bounded recording of which bthread ran on which worker.
#pragma once

#include "debug/worker_record.h"
#include "task/task_meta.h"

namespace bthread::internal {

// For a worker's own thread. They do nothing unless a timeline is being recorded.
void RecordSwitch(WorkerRecord* worker, const TaskMeta* from);  // `from` may be null.
void RecordEnd(WorkerRecord* worker, const TaskMeta* task);

}  // namespace bthread::internal
