// The parts of bthread_get_stats(), for the metrics to give tag by tag.
#pragma once

#include <bthread/debug.h>

namespace bthread::internal {

// Add to `stats` the counters of one tag, all but live_bthreads, and those of the whole process.
void AddTagStats(int tag, bthread_stats_t* stats);
void AddProcessStats(bthread_stats_t* stats);

// At least 1, also before the runtime starts.
int TagsInUse();

}  // namespace bthread::internal
