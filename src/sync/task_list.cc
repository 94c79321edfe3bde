// bthread_list_t.

#include <bthread/bthread.h>

#include <cstring>
#include <new>

#include "base/log.h"
#include "base/opaque.h"
#include "sync/live_set.h"
#include "task/task_table.h"

namespace bthread::internal {
namespace {

using TaskSet = LiveSet<bthread_t>;

// No set in use has these bytes: its first word is a pointer to aligned memory.
constexpr bthread_list_t kDestroyed = {{1, 0, 0}};

// Null for a list that cannot be used.
TaskSet* SetOf(bthread_list_t* list) {
  const bool usable = list != nullptr && memcmp(list, &kDestroyed, sizeof(kDestroyed)) != 0;
  return usable ? Unwrap<TaskSet>(list) : nullptr;
}

bool NeedsJoining(bthread_t tid) {
  return FindRunningTask(tid) != nullptr || HasUnclaimedResult(tid);
}

}  // namespace
}  // namespace bthread::internal

using namespace bthread::internal;

int bthread_list_init(bthread_list_t* list, unsigned /*size*/, unsigned /*conflict_size*/) {
  if (list == nullptr) return EINVAL;
  new (Unwrap<TaskSet>(list)) TaskSet();
  return 0;
}

void bthread_list_destroy(bthread_list_t* list) {
  TaskSet* set = SetOf(list);
  if (set == nullptr) return;
  set->Release();
  memcpy(list, &kDestroyed, sizeof(kDestroyed));
}

int bthread_list_add(bthread_list_t* list, bthread_t tid) {
  TaskSet* set = SetOf(list);
  if (set == nullptr || !WasIssued(tid)) return EINVAL;
  if (set->Add(tid, NeedsJoining)) return 0;
  static RateLimit limit;
  if (limit.Allow()) LogError("out of memory for a list of %zu bthreads", set->capacity());
  return ENOMEM;
}

int bthread_list_stop(bthread_list_t* list) {
  const TaskSet* set = SetOf(list);
  if (set == nullptr) return EINVAL;
  for (const bthread_t tid : *set) bthread_stop(tid);
  return 0;
}

int bthread_list_join(bthread_list_t* list) {
  const TaskSet* set = SetOf(list);
  if (set == nullptr) return EINVAL;
  for (const bthread_t tid : *set) bthread_join(tid, nullptr);
  return 0;
}
