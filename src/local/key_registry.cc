#include "local/key_registry.h"

#include <bthread/bthread.h>
#include <bthread/unstable.h>

#include "base/lifecycle.h"

namespace bthread::internal {
namespace {

BTHREAD_AT_LOAD void Subscribe() {
  AtForkInChild([] { g_keys.ResetAfterFork(); });
}

}  // namespace

KeyRegistry g_keys;

int KeyRegistry::Create(bthread_key_t* key, const KeyDestructor& destructor) {
  const SpinGuard guard(lock_);
  uint32_t index = 0;
  if (const uint32_t first_free = first_free_.load(memory_order_relaxed)) {
    index = first_free - 1;
    first_free_.store(records_[index].next_free, memory_order_relaxed);
  } else if (used_indexes_ < kMaxKeys) {
    index = used_indexes_++;
  } else {
    return EAGAIN;
  }
  Record& record = records_[index];
  // Release: a DestructorOf() that reads any of these also sees that the earlier key is deleted.
  record.plain.store(destructor.plain, memory_order_release);
  record.with_argument.store(destructor.with_argument, memory_order_release);
  record.argument.store(destructor.argument, memory_order_release);
  *key = {index, record.version.load(memory_order_relaxed) + 1};
  record.version.store(key->version, memory_order_release);
  return 0;
}

int KeyRegistry::Delete(bthread_key_t key) {
  const SpinGuard guard(lock_);
  if (!Exists(key)) return EINVAL;
  Record& record = records_[key.index];
  record.version.store(key.version + 1, memory_order_relaxed);
  if (key.version == UINT32_MAX) return 0;  // The index has no version left, and is retired.
  record.next_free = first_free_.load(memory_order_relaxed);
  // Release: the child of a fork finds the list whole.
  first_free_.store(key.index + 1, memory_order_release);
  return 0;
}

KeyDestructor KeyRegistry::DestructorOf(bthread_key_t key) const {
  const Record& record = records_[key.index];
  const KeyDestructor destructor{record.plain.load(memory_order_acquire),
                                 record.with_argument.load(memory_order_acquire),
                                 record.argument.load(memory_order_acquire)};
  // Checked last, so that what was read cannot be a later key's.
  return Exists(key) ? destructor : KeyDestructor{};
}

}  // namespace bthread::internal

using namespace bthread::internal;

int bthread_key_create(bthread_key_t* key, void (*destructor)(void*)) {
  return key == nullptr ? EINVAL : g_keys.Create(key, {destructor, nullptr, nullptr});
}

int bthread_key_create2(bthread_key_t* key, void (*destructor)(void*, const void*),
                        const void* destructor_arg) {
  return key == nullptr ? EINVAL : g_keys.Create(key, {nullptr, destructor, destructor_arg});
}

int bthread_key_delete(bthread_key_t key) { return g_keys.Delete(key); }
