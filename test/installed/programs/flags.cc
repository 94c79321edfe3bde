// Reaches the flags as programs written for brpc do, and lists every flag that gflags knows.

#include <bthread/bthread.h>
#include <gflags/gflags.h>

#include <vector>

#include "support/check.h"

DECLARE_int32(stack_size_small);
DECLARE_int32(stack_size_normal);
DECLARE_int32(stack_size_large);
DECLARE_int32(guard_page_size);
DECLARE_int32(tc_stack_small);
DECLARE_int32(tc_stack_normal);
DECLARE_int32(task_group_runqueue_capacity);
DECLARE_int32(task_group_ntags);
DECLARE_int32(task_group_delete_delay);
DECLARE_bool(task_group_set_worker_name);
DECLARE_string(cpu_set);

namespace bthread {
DECLARE_int32(bthread_concurrency);
DECLARE_int32(bthread_min_concurrency);
DECLARE_int32(bthread_current_tag);
DECLARE_int32(bthread_concurrency_by_tag);
DECLARE_bool(bthread_enable_cpu_clock_stat);
DECLARE_int32(bthread_parking_lot_of_each_tag);
DECLARE_bool(parking_lot_no_signal_when_no_waiter);
DECLARE_bool(enable_bthread_priority_queue);
DECLARE_bool(show_bthread_creation_in_vars);
DECLARE_bool(show_per_worker_usage_in_vars);
DECLARE_uint32(key_table_list_size);
DECLARE_uint32(borrow_from_globle_size);
DECLARE_uint32(brpc_timer_num_buckets);
DECLARE_uint32(brpc_timer_heap_sweep_min_size);
DECLARE_uint32(brpc_timer_max_wakeup_interval_ms);
}  // namespace bthread

// The variable that this program declared is the one that gflags sets.
#define REQUIRE_REGISTERED(space, name) \
  REQUIRE(gflags::GetCommandLineFlagInfoOrDie(#name).flag_ptr == &space::FLAGS_##name)

int main(int argc, char** argv) {
  gflags::ParseCommandLineFlags(&argc, &argv, true);
  REQUIRE(bthread::FLAGS_bthread_concurrency == 6 && bthread_getconcurrency() == 6);
  REQUIRE(FLAGS_stack_size_small == 65536 && !FLAGS_task_group_set_worker_name);
  REQUIRE(bthread::FLAGS_key_table_list_size == 7);

  REQUIRE(FLAGS_stack_size_normal == 1048576 && FLAGS_stack_size_large == 8388608);
  REQUIRE(FLAGS_guard_page_size == 4096 && FLAGS_task_group_runqueue_capacity == 4096);
  REQUIRE(FLAGS_tc_stack_small == 32 && FLAGS_tc_stack_normal == 8);
  REQUIRE(FLAGS_task_group_ntags == 1 && FLAGS_cpu_set.empty());
  REQUIRE(bthread::FLAGS_bthread_min_concurrency == 0 && bthread::FLAGS_bthread_current_tag == -1);
  REQUIRE(!bthread::FLAGS_bthread_enable_cpu_clock_stat);

  REQUIRE_REGISTERED(, task_group_delete_delay);
  REQUIRE_REGISTERED(bthread, bthread_concurrency_by_tag);
  REQUIRE_REGISTERED(bthread, bthread_parking_lot_of_each_tag);
  REQUIRE_REGISTERED(bthread, parking_lot_no_signal_when_no_waiter);
  REQUIRE_REGISTERED(bthread, enable_bthread_priority_queue);
  REQUIRE_REGISTERED(bthread, show_bthread_creation_in_vars);
  REQUIRE_REGISTERED(bthread, show_per_worker_usage_in_vars);
  REQUIRE_REGISTERED(bthread, borrow_from_globle_size);
  REQUIRE_REGISTERED(bthread, brpc_timer_num_buckets);
  REQUIRE_REGISTERED(bthread, brpc_timer_heap_sweep_min_size);
  REQUIRE_REGISTERED(bthread, brpc_timer_max_wakeup_interval_ms);

  bthread::FLAGS_bthread_concurrency = 5;
  bthread_t id = 0;
  const auto nothing = [](void* arg) { return arg; };
  REQUIRE(bthread_start_background(&id, nullptr, nothing, nullptr) == 0);
  REQUIRE(bthread_join(id, nullptr) == 0);
  REQUIRE(bthread_getconcurrency_by_tag(BTHREAD_TAG_DEFAULT) == 5);
  REQUIRE(!gflags::SetCommandLineOption("bthread_concurrency", "11").empty());
  REQUIRE(bthread_getconcurrency_by_tag(BTHREAD_TAG_DEFAULT) == 11);

  std::vector<gflags::CommandLineFlagInfo> flags;
  gflags::GetAllFlags(&flags);
  for (const auto& flag : flags) puts(flag.name.c_str());
}
