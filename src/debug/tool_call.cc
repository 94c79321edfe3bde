#include "debug/tool_call.h"

#include <pthread.h>
#include <sys/mman.h>

#include <new>

#include "base/errno_guard.h"
#include "base/log.h"
#include "context/switch.h"
#include "worker/task_group.h"

namespace bthread::internal {
namespace {

constexpr size_t kStackBytes = size_t{2} << 20;

struct Call {
  int (*body)(const void*);
  const void* data;
  Stack* callers_stack;
  int result;
};

int OutOfMemory() {
  static RateLimit limit;
  if (limit.Allow()) {
    LogError("a debugging call has failed: address space or memory has run out (RLIMIT_AS)");
  }
  return ENOMEM;
}

Transfer RunCall(void* caller, void* data, Stack** next_stack) {
  auto* call = static_cast<Call*>(data);
  try {
    call->result = call->body(call->data);
  } catch (const std::bad_alloc&) {
    call->result = OutOfMemory();
  }
  *next_stack = call->callers_stack;
  return {caller, nullptr};
}

}  // namespace

// It does not use the pool of stacks, since that would change the counters that the tools report.
void* MapToolStack(size_t bytes) {
  void* memory = mmap(nullptr, bytes, PROT_READ | PROT_WRITE,
                      MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_STACK, -1, 0);
  if (memory == MAP_FAILED) return nullptr;
  mprotect(memory, PageSize(), PROT_NONE);
  return memory;
}

int RunTool(int (*body)(const void*), const void* data) {
  const ErrnoGuard keep_errno;
  void* memory = MapToolStack(kStackBytes);
  if (memory == nullptr) return OutOfMemory();
  Stack stack{};
  stack.limit = static_cast<char*>(memory) + PageSize();
  stack.top = static_cast<char*>(memory) + kStackBytes;

  const TaskMeta* task = CurrentTask();
  Stack callers_stack =
      task != nullptr && task->has_own_stack() ? *task->stack.get() : ThisThreadsStack();
  Call call{body, data, &callers_stack, 0};
  int cancel_state = 0;  // A cancellation could not unwind back to the caller's stack.
  pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
  Switcher().Launch<RunCall>(&stack, &call);
  pthread_setcancelstate(cancel_state, nullptr);

  if (stack.tsan_fiber != nullptr) __tsan_destroy_fiber(stack.tsan_fiber);
  munmap(memory, kStackBytes);
  return call.result;
}

}  // namespace bthread::internal
