// What a bthread_id_t names.
//
// Any id, however stale, leads to a slot that can be read. Every change is a compare-and-swap of
// the one IdState, so it takes effect only while the id still names the slot. Locking, unlocking
// and destroying are one such swap each, unless the state says that someone waits.
#pragma once

#include <bthread/types.h>

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <utility>

#include "base/atomic.h"
#include "base/compiler.h"
#include "base/intrusive_list.h"
#include "base/thread_cached_pool.h"
#include "id/id_state.h"
#include "id/pending_error.h"

namespace bthread::internal {

// The on_error function, in one of its two forms. With neither, an error destroys the id. Both
// are set, by casts, for bthread_id_create_relayed(), since a slot has no room for a third pointer:
// `plain` is then the relay, and `with_text` is the function to pass to it.
struct ErrorHandler {
  int (*plain)(bthread_id_t, void*, int);
  int (*with_text)(bthread_id_t, void*, int, const std::string&);
};

// Says, seldom, that there was no memory to do something, and returns ENOMEM.
BTHREAD_COLD int NoMemoryTo(const char* action);

// Fills an empty string. Returns 0, EINVAL or ENOMEM.
int CopyText(const char* bytes, size_t size, std::string* text);

// The calls return 0 or an error number, as the C calls do.
class alignas(kCacheLine) IdSlot {
 public:
  using Pool = ThreadCachedPool<IdSlot>;

  static int Create(bthread_id_t* id, void* data, ErrorHandler handler, int range);

  // Null if the id leads nowhere. Otherwise it may still be stale or invented.
  static IdSlot* Find(bthread_id_t id) { return Pool::slots().Find(SlotOf(id)); }
  static bool Exists(bthread_id_t id) {
    const IdSlot* slot = Find(id);
    return slot != nullptr && slot->Load().IsNamedBy(id);
  }

  // Also widens the range to `range`, if that is more.
  int Lock(bthread_id_t id, void** data, int range, const char* location);
  int TryLock(bthread_id_t id, void** data);
  int Unlock(bthread_id_t id);
  // The text may be null.
  int SendError(bthread_id_t id, int code, const std::string* text, const char* location);
  // bthread_id_about_to_destroy().
  int Doom(bthread_id_t id);
  // EPERM unless the id is locked exactly if `locked`.
  int Destroy(bthread_id_t id, bool locked);
  int Join(bthread_id_t id);

  // Acquire: whoever sees that an id is gone, even by seeing its successor, sees what was written
  // under its lock.
  IdState Load() const { return state_.load(memory_order_acquire); }

  // A glance at a live id, for a status page: see id_report.cc.
  struct Status {
    IdState state;
    void* data;
    ErrorHandler handler;
    const char* lock_location;
    size_t lockers;
    size_t joiners;
    size_t errors;
    struct Error {
      int code;
      const char* location;
      std::array<char, 96> text;  // As much as fits, since nothing may be allocated under the lock.
    };
    std::array<Error, 8> oldest_errors;
  };
  std::optional<Status> Inspect(bthread_id_t id) const;

  // For SlotPool.
  uint64_t LastVersion() const { return Load().last_version(); }
  void InitSlot(uint32_t index, uint64_t last_version) {
    index_ = index;
    state_.store(IdState::Free(last_version), memory_order_release);
  }

 private:
  // Acquire for those that lock, and release for those that unlock. A failure updates *seen.
  bool Swap(IdState* seen, IdState next) {
    return state_.compare_exchange_weak(*seen, next, memory_order_acq_rel, memory_order_acquire);
  }

  // Any two addresses inside the slot would do: they only name its two WaitQueues.
  const void* lockers() const { return &state_; }
  const void* joiners() const { return &data_; }

  int AcquireSlowly(bthread_id_t id);
  int UnlockSlowly(bthread_id_t id);
  int ReleaseOrTakeError(bthread_id_t id, PendingError::Owner* error);
  bool QueueIfLocked(PendingError::Owner* error);
  int RunHandler(bthread_id_t id, int code, const std::string* text, const char* location);
  int DoomSlowly(bthread_id_t id);
  int DestroySlowly(bthread_id_t id, bool locked);
  void Recycle(IdState last) const;

  Atomic<IdState> state_;
  // Written by the creator, and read under the id's lock; but Inspect() may glance at any time.
  Relaxed<void*> data_;
  Relaxed<decltype(ErrorHandler::plain)> plain_handler_;
  Relaxed<decltype(ErrorHandler::with_text)> text_handler_;
  Relaxed<const char*> lock_location_;
  IntrusiveQueue<PendingError> errors_;  // Guarded by the lock of the lockers' WaitQueue.
  uint32_t index_;
};

static_assert(sizeof(IdSlot) == kCacheLine);

}  // namespace bthread::internal
