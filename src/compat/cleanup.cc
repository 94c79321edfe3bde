#include "compat/cleanup.h"

#include "base/log.h"
#include "compat/compat.h"
#include "compat/main_thread.h"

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

Handler* NewestHandler() { return static_cast<Handler*>(bthread_getspecific(HandlerKey())); }

void PopHandler(Handler* handler, bool execute) {
  bthread_setspecific(HandlerKey(), handler->__prev);
  if (execute) handler->__routine(handler->__arg);
}

}  // namespace

void ReserveCleanupKey() { HandlerKey(); }

}  // namespace bthread::internal

using namespace bthread::internal;

BTHREAD_COMPAT_API void bthread_compat_cleanup_push(Handler* handler, void (*routine)(void*),
                                                    void* arg) {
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
  while (Handler* handler = NewestHandler()) PopHandler(handler, true);
  if (bthread_self() == INVALID_BTHREAD && pthread_self() == MainThread()) ExitMainThread(result);
  bthread_exit(result);
}
