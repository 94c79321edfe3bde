// What each thread has of its own, keys and clean-up handlers, and pthread_exit(), which runs them.

#include <array>
#include <climits>

#include "base/atomic.h"
#include "base/log.h"
#include "compat/compat.h"
#include "compat/main_thread.h"

namespace bthread::internal {
namespace {

using Handler = _pthread_cleanup_buffer;

// A pthread_key_t is too small for a bthread_key_t, so it is an index here. 0 is a free entry.
// Relaxed: a program hands a key to another thread through synchronisation of its own.
std::array<Atomic<uint64_t>, PTHREAD_KEYS_MAX> g_keys;

uint64_t Pack(bthread_key_t key) { return uint64_t{key.version} << 32 | key.index; }

bthread_key_t Unpack(uint64_t entry) {
  return {static_cast<uint32_t>(entry), static_cast<uint32_t>(entry >> 32)};
}

bthread_key_t Find(pthread_key_t key) {
  return Unpack(key < g_keys.size() ? g_keys[key].load(memory_order_relaxed) : 0);
}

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
}  // namespace bthread::internal

using namespace bthread::internal;

BTHREAD_COMPAT_API int bthread_compat_pthread_key_create(pthread_key_t* key,
                                                         void (*destructor)(void*)) {
  HandlerKey();  // Before the program can use up the keys.
  bthread_key_t ours;
  if (const int error = bthread_key_create(&ours, destructor)) return error;
  for (pthread_key_t index = 0; index < g_keys.size(); ++index) {
    uint64_t entry = g_keys[index].load(memory_order_relaxed);
    if (entry == 0 &&
        g_keys[index].compare_exchange_strong(entry, Pack(ours), memory_order_relaxed)) {
      *key = index;
      return 0;
    }
  }
  bthread_key_delete(ours);
  return EAGAIN;
}

BTHREAD_COMPAT_API int bthread_compat_pthread_key_delete(pthread_key_t key) {
  if (key >= g_keys.size()) return EINVAL;
  return bthread_key_delete(Unpack(g_keys[key].exchange(0, memory_order_relaxed)));
}

BTHREAD_COMPAT_API void* bthread_compat_pthread_getspecific(pthread_key_t key) {
  return bthread_getspecific(Find(key));
}

BTHREAD_COMPAT_API int bthread_compat_pthread_setspecific(pthread_key_t key, const void* value) {
  return bthread_setspecific(Find(key), const_cast<void*>(value));
}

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
