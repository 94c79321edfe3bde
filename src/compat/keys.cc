// pthread keys, each of which stands for a bthread key.

#include <array>
#include <climits>

#include "base/atomic.h"
#include "compat/cleanup.h"
#include "compat/compat.h"

namespace bthread::internal {
namespace {

// A pthread_key_t is too small for a bthread_key_t, so it is an index here. 0 is a free entry.
// Relaxed: a program hands a key to another thread through synchronisation of its own.
std::array<Atomic<uint64_t>, PTHREAD_KEYS_MAX> g_pthread_keys;

uint64_t Pack(bthread_key_t key) { return uint64_t{key.version} << 32 | key.index; }

bthread_key_t Unpack(uint64_t entry) {
  return {static_cast<uint32_t>(entry), static_cast<uint32_t>(entry >> 32)};
}

bthread_key_t Find(pthread_key_t key) {
  return Unpack(key < g_pthread_keys.size() ? g_pthread_keys[key].load(memory_order_relaxed) : 0);
}

}  // namespace
}  // namespace bthread::internal

using namespace bthread::internal;

BTHREAD_COMPAT_API int bthread_compat_pthread_key_create(pthread_key_t* key,
                                                         void (*destructor)(void*)) {
  ReserveCleanupKey();
  bthread_key_t ours;
  if (const int error = bthread_key_create(&ours, destructor)) return error;
  for (pthread_key_t index = 0; index < g_pthread_keys.size(); ++index) {
    uint64_t entry = g_pthread_keys[index].load(memory_order_relaxed);
    if (entry == 0 &&
        g_pthread_keys[index].compare_exchange_strong(entry, Pack(ours), memory_order_relaxed)) {
      *key = index;
      return 0;
    }
  }
  bthread_key_delete(ours);
  return EAGAIN;
}

BTHREAD_COMPAT_API int bthread_compat_pthread_key_delete(pthread_key_t key) {
  if (key >= g_pthread_keys.size()) return EINVAL;
  return bthread_key_delete(Unpack(g_pthread_keys[key].exchange(0, memory_order_relaxed)));
}

BTHREAD_COMPAT_API void* bthread_compat_pthread_getspecific(pthread_key_t key) {
  return bthread_getspecific(Find(key));
}

BTHREAD_COMPAT_API int bthread_compat_pthread_setspecific(pthread_key_t key, const void* value) {
  return bthread_setspecific(Find(key), const_cast<void*>(value));
}
