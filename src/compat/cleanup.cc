#include "compat/cleanup.h"

#include <utility>

#include "base/log.h"
#include "base/sanitizers.h"
#include "compat/compat.h"
#include "compat/kernel_thread.h"
#include "compat/light_thread.h"

// glibc exports these, but no longer declares them.
extern "C" {
void _pthread_cleanup_push(_pthread_cleanup_buffer* handler, void (*routine)(void*), void* arg);
void _pthread_cleanup_pop(_pthread_cleanup_buffer* handler, int execute);
}

namespace bthread::internal {
namespace {

using Handler = _pthread_cleanup_buffer;

bthread_key_t g_handler_key;
bthread_once_t g_handler_key_once;

// The key whose value is the caller's newest clean-up handler.
bthread_key_t HandlerKey() {
  bthread_once(&g_handler_key_once, [] { bthread_key_create(&g_handler_key, nullptr); });
  return g_handler_key;
}

bool UsesKey() { return LightThread::Current() == nullptr && CurrentTask() != nullptr; }

Handler* NewestHandler() {
  if (UsesKey()) return static_cast<Handler*>(bthread_getspecific(HandlerKey()));
  Handler* newest = ExchangeCleanups(nullptr);
  ExchangeCleanups(newest);
  return newest;
}

void PopHandler(Handler* handler, bool execute) {
  if (UsesKey()) {
    bthread_setspecific(HandlerKey(), handler->__prev);
  } else {
    _pthread_cleanup_pop(handler, 0);
  }
  if (execute) handler->__routine(handler->__arg);
}

}  // namespace

// A push reads the head of the list, and a pop writes it.
Handler* ExchangeCleanups(Handler* list) {
  Handler probe;
  _pthread_cleanup_push(
      &probe, [](void* /*unused*/) {}, nullptr);
  Handler* before = std::exchange(probe.__prev, list);
  _pthread_cleanup_pop(&probe, 0);
  return before;
}

void RunCleanups() {
  while (Handler* handler = NewestHandler()) PopHandler(handler, true);
}

BTHREAD_NOINLINE BTHREAD_UNINSTRUMENTED void ForgetUnwoundFrames(const Stack& stack) {
  const auto* here = static_cast<const char*>(__builtin_frame_address(0));
  if (UnderAddressSanitizer()) __asan_unpoison_memory_region(stack.limit, here - stack.limit);
}

void ReserveCleanupKey() { HandlerKey(); }

}  // namespace bthread::internal

using namespace bthread::internal;

BTHREAD_COMPAT_API void bthread_compat_cleanup_push(Handler* handler, void (*routine)(void*),
                                                    void* arg) {
  if (!UsesKey()) return _pthread_cleanup_push(handler, routine, arg);
  *handler = {routine, arg, 0, NewestHandler()};
  if (bthread_setspecific(HandlerKey(), handler) == 0) return;
  static RateLimit limit;
  if (limit.Allow()) {
    LogError("pthread_exit will miss a clean-up handler: keys or memory have run out (RLIMIT_AS)");
  }
}

BTHREAD_COMPAT_API void bthread_compat_cleanup_pop(Handler* handler, int execute) {
  PopHandler(handler, execute != 0);
}

BTHREAD_COMPAT_API __attribute__((noreturn)) void bthread_compat_pthread_exit(void* result) {
  if (LightThread* thread = LightThread::Current()) thread->Exit(result);
  if (const bthread_t principal = LightThread::Principal()) {
    LightThread::Cancel(principal, result, /*at_once=*/true);
  }
  if (CurrentTask() == nullptr) ExitKernelThread(result);
  RunCleanups();
  bthread_exit(result);
}
