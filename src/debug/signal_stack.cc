#include "debug/signal_stack.h"

#include <sys/mman.h>

#include <csignal>
#include <utility>

#include "base/compiler.h"
#include "debug/tool_call.h"

namespace bthread::internal {
namespace {

// The program's handlers run on it too. Only the pages that they touch cost memory.
constexpr size_t kSignalStackBytes = size_t{256} << 10;

// Null unless the thread's is ours. Its lowest page is a guard.
BTHREAD_THREAD_LOCAL void* tls_signal_stack = nullptr;

}  // namespace

void AddSignalStack() {
  stack_t stack{};
  sigaltstack(nullptr, &stack);
  if ((stack.ss_flags & SS_DISABLE) == 0) return;  // From a sanitizer or a worker start function.
  void* memory = MapToolStack(kSignalStackBytes);
  if (memory == nullptr) return;  // An overflow on this worker is then a plain SIGSEGV.
  tls_signal_stack = memory;
  stack = {};
  stack.ss_sp = memory;
  stack.ss_size = kSignalStackBytes;
  sigaltstack(&stack, nullptr);
}

void RemoveSignalStack() {
  void* memory = std::exchange(tls_signal_stack, nullptr);
  if (memory == nullptr) return;
  stack_t stack{};
  if (sigaltstack(nullptr, &stack) == 0 && stack.ss_sp == memory) {
    stack.ss_flags = SS_DISABLE;
    sigaltstack(&stack, nullptr);
  }
  munmap(memory, kSignalStackBytes);
}

}  // namespace bthread::internal
