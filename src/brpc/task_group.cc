#include <bthread/task_group.h>

#include "debug/private_abi.h"
#include "declared_by_brpc.h"

namespace bthread {

__thread TaskGroup* tls_task_group __attribute__((tls_model("initial-exec"))) = nullptr;

namespace {

bthread_private_worker_mark g_mark;

void AddMark() { bthread_private_add_worker_mark(&g_mark, &tls_task_group); }

// A constructor with priority 100: one ahead of any that a program may use, since that one may
// already start bthreads.
__attribute__((used, section(".init_array.00100"))) void (*const kAddMark)() = AddMark;

// For a plugin that was linked without -z nodelete: its thread-locals go to someone else.
__attribute__((destructor(101))) void RemoveMark() { bthread_private_remove_worker_mark(&g_mark); }

}  // namespace

// Never inlined or merged, so that no caller keeps the variable's address across a park.
__attribute__((noinline)) TaskGroup* get_tls_task_group() {
  asm volatile("");
  return tls_task_group;
}

bool TaskGroup::is_current_pthread_task() const { return bthread_private_on_thread_stack(); }

bool TaskGroup::exists(bthread_t tid) { return bthread_private_is_running(tid); }

TaskMeta* TaskGroup::address_meta(bthread_t tid) {
  return reinterpret_cast<TaskMeta*>(bthread_private_priority_index(tid));
}

LocalStorage* tls_bls_ptr() {
  return reinterpret_cast<LocalStorage*>(bthread_private_span_address());
}

LocalStorage* get_ptr_tls_bls() { return tls_bls_ptr(); }

LocalStorage get_tls_bls() { return *tls_bls_ptr(); }

void set_tls_bls(LocalStorage storage) { *tls_bls_ptr() = storage; }

}  // namespace bthread
