#include "debug/private_abi.h"

#include <bthread/bthread.h>

#include <cstring>
#include <new>
#include <string>

#include "base/errno_guard.h"
#include "base/opaque.h"
#include "debug/dump.h"
#include "id/id_list.h"
#include "id/id_report.h"
#include "local/task_locals.h"
#include "task/task_table.h"
#include "worker/task_group.h"

using namespace bthread::internal;

namespace {

// Hands over what describe() returns, as a C string.
template <typename Describe>
int HandOver(char** text, Describe describe) {
  const ErrnoGuard keep_errno;
  try {
    *text = strdup(describe().c_str());
  } catch (const std::bad_alloc&) {
    *text = nullptr;
  }
  return *text == nullptr ? ENOMEM : 0;
}

}  // namespace

void** bthread_private_span_address() { return &CurrentLocals()->span; }

bool bthread_private_on_thread_stack() { return !CallerCanPark(); }

bool bthread_private_others_are_queued() {
  return CallerCanPark() && TaskGroup::Current()->queues().stealable_size() != 0;
}

void bthread_private_yield_to_queued() {
  constexpr Nanos kLongest = 200 * kMicrosecond;
  // One yield is not enough, because each tick lets a yielder back in.
  for (const Nanos end = Now() + kLongest; bthread_private_others_are_queued() && Now() < end;) {
    const TaskGroup* group = TaskGroup::Current();
    const uint64_t switches = group->switches();
    bthread_yield();
    // Two that wait like this would only pass the turn between them.
    if (group != TaskGroup::Current() || group->switches() - switches <= 2) return;
  }
}

bool bthread_private_is_running(bthread_t tid) { return FindRunningTask(tid) != nullptr; }

int* bthread_private_priority_index(bthread_t tid) {
  TaskMeta* task = g_task_table.Find(SlotOf(tid));
  return task == nullptr || VersionOf(tid) == 0 ? nullptr : &task->priority_index;
}

size_t bthread_private_id_list_size(const bthread_id_list_t* list) {
  const IdList* ids = Unwrap<const IdList>(list);
  return ids->end() - ids->begin();
}

int bthread_private_describe_bthreads(bthread_t only, bool with_stacks, char** text) {
  std::string dump;
  if (const int error = DumpToString(only, with_stacks, &dump)) return error;
  return HandOver(text, [&]() -> const std::string& { return dump; });
}

int bthread_private_describe_id(bthread_id_t id, char** text) {
  return HandOver(text, [id] { return DescribeId(id); });
}

int bthread_private_describe_id_pool(char** text) { return HandOver(text, DescribeIdPool); }
