#include "task/task_attr.h"

#include <bthread/bthread.h>

#include <array>
#include <cstring>

#include "base/errno_guard.h"
#include "task/task_table.h"

namespace bthread::internal {

using NameWords = std::array<uint64_t, 4>;
static_assert(sizeof(NameWords) == sizeof(bthread_attr_t::name));

void StoreExtras(const bthread_attr_t& attr, TaskMeta* task) {
  task->traits |= TaskMeta::kHasExtras;
  task->keytable_pool.set(attr.keytable_pool);
  task->stack_size.set(static_cast<uint32_t>(RequestedStackSize(attr)));
  NameWords words{};
  memcpy(words.data(), attr.name, strnlen(attr.name, BTHREAD_NAME_MAX_LENGTH));
  for (size_t i = 0; i < words.size(); ++i) task->name[i].set(words[i]);
}

bthread_attr_t LoadAttributes(const TaskMeta& task) {
  bthread_attr_t attr{};
  attr.stack_type = task.type_of_stack();
  attr.flags = task.flags.get();
  attr.keytable_pool = task.keytable_pool.get();
  attr.tag = task.tag.get();
  NameWords words;
  for (size_t i = 0; i < words.size(); ++i) words[i] = task.name[i].get();
  memcpy(attr.name, words.data(), BTHREAD_NAME_MAX_LENGTH);
  bthread_attr_setstacksize(&attr, task.stack_size.get());
  FullFence();  // Keeps these loads ahead of the caller's second look at `life`.
  return attr;
}

}  // namespace bthread::internal

using namespace bthread::internal;

int bthread_attr_init(bthread_attr_t* attr) {
  if (attr == nullptr) return EINVAL;
  *attr = BTHREAD_ATTR_NORMAL;
  return 0;
}

int bthread_attr_destroy(bthread_attr_t* attr) { return attr == nullptr ? EINVAL : 0; }

void bthread_attr_set_name(bthread_attr_t* attr, const char* name) {
  if (attr == nullptr || name == nullptr) return;
  const size_t length = strnlen(name, BTHREAD_NAME_MAX_LENGTH);
  memmove(attr->name, name, length);
  attr->name[length] = '\0';
}

int bthread_attr_setstacksize(bthread_attr_t* attr, size_t bytes) {
  if (attr == nullptr || bytes > kMaxStackBytes) return EINVAL;
  attr->opaque_stack_size = bytes;
  attr->opaque_stack_seal = bytes == 0 ? 0 : SealFor(bytes);
  return 0;
}

int bthread_attr_getstacksize(const bthread_attr_t* attr, size_t* bytes) {
  if (attr == nullptr || bytes == nullptr || !IsValidStackType(attr->stack_type)) return EINVAL;
  LoadFlags();
  *bytes = RequestedStackSize(*attr);
  if (*bytes == 0 && attr->stack_type != BTHREAD_STACKTYPE_PTHREAD) {
    *bytes = StackSizeFlag(NamedClassOf(attr->stack_type));
  }
  return 0;
}

int bthread_getattr(bthread_t tid, bthread_attr_t* attr) {
  const TaskMeta* task = FindRunningTask(tid);
  if (attr == nullptr || task == nullptr) return FailWithErrno(EINVAL);
  const bthread_attr_t found = LoadAttributes(*task);
  if (FindRunningTask(tid) == nullptr) return FailWithErrno(EINVAL);
  *attr = found;
  return 0;
}
