// Flags of brpc's bthread that this design has no use for. They exist so that flag files written
// for it still load. Included once, by a file that every static link of the scheduler takes.
#pragma once

#include "base/flags.h"

#define BTHREAD_NO_EFFECT "Accepted for compatibility; has no effect"

// NOLINTBEGIN(misc-definitions-in-headers)
BTHREAD_DEFINE_INT32(task_group_delete_delay, 1, BTHREAD_NO_EFFECT, INT32_MIN);

namespace bthread {

BTHREAD_DEFINE_INT32(bthread_parking_lot_of_each_tag, 4, BTHREAD_NO_EFFECT, INT32_MIN);
BTHREAD_DEFINE_BOOL(parking_lot_no_signal_when_no_waiter, false, BTHREAD_NO_EFFECT);
BTHREAD_DEFINE_BOOL(enable_bthread_priority_queue, false, BTHREAD_NO_EFFECT);
BTHREAD_DEFINE_BOOL(show_bthread_creation_in_vars, false, BTHREAD_NO_EFFECT);
BTHREAD_DEFINE_BOOL(show_per_worker_usage_in_vars, false, BTHREAD_NO_EFFECT);
BTHREAD_DEFINE_UINT32(key_table_list_size, 0, BTHREAD_NO_EFFECT);
BTHREAD_DEFINE_UINT32(borrow_from_globle_size, 0, BTHREAD_NO_EFFECT);
BTHREAD_DEFINE_UINT32(brpc_timer_num_buckets, 13, BTHREAD_NO_EFFECT);
BTHREAD_DEFINE_UINT32(brpc_timer_heap_sweep_min_size, 0, BTHREAD_NO_EFFECT);
BTHREAD_DEFINE_UINT32(brpc_timer_max_wakeup_interval_ms, 0, BTHREAD_NO_EFFECT);

}  // namespace bthread
// NOLINTEND(misc-definitions-in-headers)
