// What brpc declares for itself. No installed header may: its declarations add default arguments
// and attributes of their own.
#pragma once

#include <bthread/task_group.h>
#include <gflags/gflags_declare.h>

#include <ostream>

DECLARE_int32(event_dispatcher_num);

namespace bthread {

// Initial-exec, as the library needs it to be in order to set it.
extern BTHREAD_API __thread TaskGroup* tls_task_group __attribute__((tls_model("initial-exec")));

BTHREAD_API void print_task(std::ostream& out, bthread_t tid, bool trace, bool quiet_if_gone);
BTHREAD_API void print_living_tasks(std::ostream& out, bool trace);
BTHREAD_API void id_status(bthread_id_t id, std::ostream& out);
BTHREAD_API void id_pool_status(std::ostream& out);
BTHREAD_API size_t get_sizes(const bthread_id_list_t* list, size_t* counts, size_t n);
BTHREAD_API bool ContentionProfilerStart(const char* file);
BTHREAD_API void ContentionProfilerStop();

}  // namespace bthread
