// Which keys exist, and their destructors.
#pragma once

#include <bthread/types.h>

#include <array>
#include <cstdint>

#include "base/atomic.h"
#include "base/spin_lock.h"

namespace bthread::internal {

// Room for a pthread program's PTHREAD_KEYS_MAX, and as many again.
inline constexpr uint32_t kMaxKeys = 2048;

// Either of the two forms that a key's destructor takes, or neither.
struct KeyDestructor {
  explicit operator bool() const { return plain != nullptr || with_argument != nullptr; }
  void operator()(void* value) const {
    plain != nullptr ? plain(value) : with_argument(value, argument);
  }

  void (*plain)(void*) = nullptr;
  void (*with_argument)(void*, const void*) = nullptr;
  const void* argument = nullptr;
};

// An index's version is odd while a key has it and even while it is free. Only creating and
// deleting take the lock.
class KeyRegistry {
 public:
  // 0 or EAGAIN.
  int Create(bthread_key_t* key, const KeyDestructor& destructor);
  // 0 or EINVAL.
  int Delete(bthread_key_t key);

  bool Exists(bthread_key_t key) const {
    // Relaxed: whoever has the key got it from its creator.
    return key.index < kMaxKeys && key.version % 2 == 1 &&
           records_[key.index].version.load(memory_order_relaxed) == key.version;
  }

  // For a key that has existed. There is none once it has been deleted.
  KeyDestructor DestructorOf(bthread_key_t key) const;

  // Keys outlive a fork. One that another thread was creating or deleting loses its index.
  void ResetAfterFork() { lock_.unlock(); }

 private:
  struct Record {
    Atomic<uint32_t> version{0};
    uint32_t next_free = 0;  // As first_free_.
    Atomic<void (*)(void*)> plain{nullptr};
    Atomic<void (*)(void*, const void*)> with_argument{nullptr};
    Atomic<const void*> argument{nullptr};
  };

  SpinLock lock_;  // Guards the next two, and all writes to the records.
  uint32_t used_indexes_ = 0;
  Atomic<uint32_t> first_free_{0};  // The last deleted index + 1, or 0.
  std::array<Record, kMaxKeys> records_{};
};

extern KeyRegistry g_keys;

}  // namespace bthread::internal
