#include "compat/thread_name.h"

#include <array>
#include <cstring>

#include "base/errno_guard.h"
#include "compat/compat.h"
#include "compat/kernel_thread.h"
#include "task/task_table.h"
#include "worker/task_group.h"

namespace bthread::internal {
namespace {

// The kernel's limit on a thread's name, with its terminator.
constexpr size_t kNameSize = 16;

using Name = std::array<uint64_t, kNameSize / sizeof(uint64_t)>;

void StoreName(const char* text, TaskMeta* task) {
  Name name{};
  memcpy(name.data(), text, strnlen(text, kNameSize - 1));
  for (size_t i = 0; i < name.size(); ++i) task->name[i].set(name[i]);
}

// One that nobody has named has, in effect, inherited the main thread's.
int GetName(const TaskMeta* task, char* out) {
  out[0] = '\0';
  if (task != nullptr) CopyThreadName(*task, out);
  return out[0] != '\0' ? 0 : pthread_getname_np(MainThread(), out, kNameSize);
}

}  // namespace

void CopyThreadName(const TaskMeta& task, char* out) {
  const Name name{task.name[0].get(), task.name[1].get()};
  memcpy(out, name.data(), kNameSize);
  out[kNameSize - 1] = '\0';
}

// Only a bthread with kHasExtras clears its name as it ends, and no other thread may set that bit.
void SetOwnName(const char* name) {
  TaskMeta* task = CurrentTask();
  task->traits |= TaskMeta::kHasExtras;
  StoreName(name, task);
}

bool GetOwnName(char* out) {
  const ErrnoGuard keep_errno;
  return GetName(CurrentTask(), out) == 0;
}

}  // namespace bthread::internal

using namespace bthread::internal;

BTHREAD_COMPAT_API int bthread_compat_pthread_setname_np(pthread_t id, const char* name) {
  if (IsKernelThread(id)) return pthread_setname_np(GlibcId(id), name);
  if (strnlen(name, kNameSize) == kNameSize) return ERANGE;
  TaskMeta* task = FindRunningTask(id);
  if (task == nullptr) return HasEndedUnjoined(id) ? 0 : ESRCH;
  if (task == CurrentTask()) {
    SetOwnName(name);
    return 0;
  }
  // One that was started with a stack size, as pthread_create()'s are, has kHasExtras already.
  if (task->stack_size.get() == 0) {
    return FindRunningTask(id) != nullptr ? ENOTSUP : (HasEndedUnjoined(id) ? 0 : ESRCH);
  }
  StoreName(name, task);
  // It may have ended meanwhile. While its result is unclaimed, the slot is still its own to clear.
  if (FindRunningTask(id) == nullptr && HasUnclaimedResult(id)) StoreName("", task);
  return 0;
}

BTHREAD_COMPAT_API int bthread_compat_pthread_getname_np(pthread_t id, char* name, size_t size) {
  if (IsKernelThread(id)) return pthread_getname_np(GlibcId(id), name, size);
  if (size < kNameSize) return ERANGE;
  const TaskMeta* task = FindRunningTask(id);
  if (task == nullptr && !HasEndedUnjoined(id)) return ESRCH;
  return GetName(task, name);
}
