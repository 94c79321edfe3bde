#define BTHREAD_ID_OUT_OF_LINE  // The library defines the calls, whatever its own string type.

#include "id/id_slot.h"

#include <bthread/id.h>

#include <new>
#include <utility>

#include "base/errno_guard.h"
#include "base/log.h"
#include "sync/wait_queue.h"

namespace bthread::internal {
namespace {

// A running thread may take the lock ahead of a woken waiter, but only this often.
constexpr int kLossesUntilStarving = 4;

// What a locker and its waker tell each other in QueuedWaiter::note.
constexpr uint32_t kTryAgain = 0;
constexpr uint32_t kStarving = 1;  // From the locker. If the waker leaves it, the lock is yours.
constexpr uint32_t kRefused = 2;   // From the waker: the id is about to be destroyed.

// 0 if the id is live, and is locked exactly if `locked`; else the error for the call to return.
int CheckLock(IdState state, bthread_id_t id, bool locked) {
  if (!state.IsNamedBy(id)) return EINVAL;
  return state.Has(IdState::kLocked) == locked ? 0 : EPERM;
}

// Compilers accept a cast by way of void (*)() as deliberate.
template <typename To, typename From>
To FunctionCast(From function) {
  return reinterpret_cast<To>(reinterpret_cast<void (*)()>(function));
}

// Runs a member on the slot that the id leads to.
template <auto Member, typename... Arguments>
BTHREAD_ALWAYS_INLINE int OnSlot(bthread_id_t id, Arguments... arguments) {
  IdSlot* slot = IdSlot::Find(id);
  return BTHREAD_UNLIKELY(slot == nullptr) ? EINVAL : (slot->*Member)(id, arguments...);
}

}  // namespace

int NoMemoryTo(const char* action) {
  static RateLimit limit;
  if (limit.Allow()) {
    LogError("cannot %s: address space or memory has run out (RLIMIT_AS), or %u ids are in use",
             action, kMaxSlots);
  }
  return ENOMEM;
}

int CopyText(const char* bytes, size_t size, std::string* text) {
  if (size == 0) return 0;
  if (bytes == nullptr || size > text->max_size()) return EINVAL;
  const ErrnoGuard keep_errno;
  try {
    text->assign(bytes, size);
  } catch (const std::bad_alloc&) {
    return NoMemoryTo("copy the text of a bthread_id's error");
  }
  return 0;
}

// ---- Creating and locking ----

int IdSlot::Create(bthread_id_t* id, void* data, ErrorHandler handler, int range) {
  if (id == nullptr || range < 1 || range > kMaxIdRange) return EINVAL;
  IdSlot* slot = Pool::Allocate();
  if (BTHREAD_UNLIKELY(slot == nullptr)) return NoMemoryTo("create a bthread_id");
  slot->data_.set(data);
  slot->plain_handler_.set(handler.plain);
  slot->text_handler_.set(handler.with_text);
  const IdState state = slot->Load().WidenedTo(range);
  // Release: publishes the data and the handlers to Load() and Swap().
  slot->state_.store(state, memory_order_release);
  *id = MakeId(slot->index_, state.first_version());
  return 0;
}

int IdSlot::Lock(bthread_id_t id, void** data, int range, const char* location) {
  IdState seen = Load();
  const bool available = seen.IsNamedBy(id) && !seen.Has(IdState::kLocked);
  if (BTHREAD_UNLIKELY(!available || !Swap(&seen, seen.With(IdState::kLocked).WidenedTo(range)))) {
    if (const int error = AcquireSlowly(id)) return error;
    seen = Load();
    while (seen.IsNamedBy(id) && seen.range() < range && !Swap(&seen, seen.WidenedTo(range))) {
    }
  }
  lock_location_.set(location);
  if (data != nullptr) *data = data_.get();
  return 0;
}

BTHREAD_NOINLINE int IdSlot::AcquireSlowly(bthread_id_t id) {
  for (int losses = 0;;) {
    IdState seen = Load();
    if (!seen.IsNamedBy(id)) return EINVAL;
    if (seen.Has(IdState::kDoomed)) return EPERM;
    if (!seen.Has(IdState::kLocked)) {
      if (Swap(&seen, seen.With(IdState::kLocked))) return 0;
      continue;
    }
    QueuedWaiter waiter(WaitReason::kId, this);
    waiter.note = losses < kLossesUntilStarving ? kTryAgain : kStarving;
    WaitQueue queue(lockers());
    if (!Swap(&seen, seen.With(IdState::kLockersWait))) continue;
    queue.Wait(&waiter, /*at_front=*/losses != 0);
    ++losses;
    if (waiter.note != kTryAgain) return waiter.note == kStarving ? 0 : EPERM;
  }
}

int IdSlot::TryLock(bthread_id_t id, void** data) {
  IdState seen = Load();
  do {
    if (!seen.IsNamedBy(id)) return EINVAL;
    if (seen.Has(IdState::kLocked)) return EBUSY;
  } while (!Swap(&seen, seen.With(IdState::kLocked)));
  lock_location_.set(nullptr);
  if (data != nullptr) *data = data_.get();
  return 0;
}

// ---- Unlocking ----

int IdSlot::Unlock(bthread_id_t id) {
  IdState seen = Load();
  do {
    if (const int error = CheckLock(seen, id, /*locked=*/true)) return error;
    if (seen.Has(IdState::kLockersWait | IdState::kErrorsWait)) return UnlockSlowly(id);
  } while (!Swap(&seen, seen.Without(IdState::kLocked | IdState::kDoomed)));
  return 0;
}

// A handler that unlocks comes back here for the next error, so this frame is kept small.
BTHREAD_NOINLINE int IdSlot::UnlockSlowly(bthread_id_t id) {
  PendingError::Owner error;
  const int result = ReleaseOrTakeError(id, &error);
  if (error == nullptr) return result;
  return RunHandler(error->id, error->code, error->text, error->location);
}

// Does one of three things. With an error queued it takes the oldest, and the id stays locked for
// the handler. If the longest waiter is starving, the id stays locked for that one. Otherwise it
// unlocks, and wakes any longest waiter to try again.
BTHREAD_NOINLINE int IdSlot::ReleaseOrTakeError(bthread_id_t id, PendingError::Owner* error) {
  WaitQueue queue(lockers());
  const QueuedWaiter* locker = queue.front();
  const PendingError* oldest = errors_.front();
  uint64_t cleared = IdState::kDoomed;
  if (oldest == nullptr || oldest->next == nullptr) cleared |= IdState::kErrorsWait;
  if (oldest == nullptr) {
    if (locker == nullptr || locker->next == locker) cleared |= IdState::kLockersWait;
    if (locker == nullptr || locker->note != kStarving) cleared |= IdState::kLocked;
  }
  IdState seen = Load();
  do {
    if (const int refusal = CheckLock(seen, id, /*locked=*/true)) return refusal;
  } while (!Swap(&seen, seen.Without(cleared)));

  if (oldest != nullptr) {
    error->reset(errors_.PopFront());
  } else {
    queue.WakeOne();  // No locker has a deadline, so this is the one that we looked at.
  }
  return 0;
}

// ---- Errors ----

int IdSlot::SendError(bthread_id_t id, int code, const std::string* text, const char* location) {
  PendingError::Owner error;
  for (;;) {
    const int result = TryLock(id, nullptr);
    if (result == 0) break;
    if (result != EBUSY) return result;
    if (error == nullptr) error = PendingError::Create(id, code, text, location);
    if (error == nullptr) return NoMemoryTo("queue an error for a bthread_id");
    if (QueueIfLocked(&error)) return 0;
  }
  error.reset();
  return RunHandler(id, code, text, location);
}

// False if the id has been unlocked or destroyed meanwhile. The caller then keeps the error.
bool IdSlot::QueueIfLocked(PendingError::Owner* error) {
  const WaitQueue queue(lockers());
  IdState seen = Load();
  do {
    if (CheckLock(seen, (*error)->id, /*locked=*/true) != 0) return false;
  } while (!Swap(&seen, seen.With(IdState::kErrorsWait)));
  errors_.PushBack(error->release());
  return true;
}

// The id is locked, and the slot may be someone else's by the time the handler returns.
int IdSlot::RunHandler(bthread_id_t id, int code, const std::string* text, const char* location) {
  lock_location_.set(location);
  auto* plain = plain_handler_.get();
  auto* with_text = text_handler_.get();
  if (with_text == nullptr) {
    return plain != nullptr ? plain(id, data_.get(), code) : Destroy(id, /*locked=*/true);
  }
  const std::string no_text;
  if (text == nullptr) text = &no_text;
  if (plain == nullptr) return with_text(id, data_.get(), code, *text);
  return FunctionCast<bthread_id_relay_t>(plain)(FunctionCast<void (*)()>(with_text), id,
                                                 data_.get(), code, text->data(), text->size());
}

// ---- Destroying and joining ----

int IdSlot::Doom(bthread_id_t id) {
  IdState seen = Load();
  do {
    if (const int error = CheckLock(seen, id, /*locked=*/true)) return error;
    if (seen.Has(IdState::kLockersWait)) return DoomSlowly(id);
  } while (!Swap(&seen, seen.With(IdState::kDoomed)));
  return 0;
}

BTHREAD_NOINLINE int IdSlot::DoomSlowly(bthread_id_t id) {
  WaitQueue queue(lockers());
  IdState seen = Load();
  do {
    if (const int error = CheckLock(seen, id, /*locked=*/true)) return error;
  } while (!Swap(&seen, seen.With(IdState::kDoomed).Without(IdState::kLockersWait)));
  // The note holds even if an unlock comes before they run.
  while (QueuedWaiter* locker = queue.WakeOne()) locker->note = kRefused;
  return 0;
}

int IdSlot::Destroy(bthread_id_t id, bool locked) {
  IdState seen = Load();
  do {
    if (const int error = CheckLock(seen, id, locked)) return error;
    if (seen.Has(IdState::kLockersWait | IdState::kErrorsWait)) return DestroySlowly(id, locked);
  } while (!Swap(&seen, IdState::Free(seen.last_version())));
  Recycle(seen);
  return 0;
}

BTHREAD_NOINLINE int IdSlot::DestroySlowly(bthread_id_t id, bool locked) {
  WaitQueue queue(lockers());
  IdState seen = Load();
  do {
    if (const int error = CheckLock(seen, id, locked)) return error;
  } while (!Swap(&seen, IdState::Free(seen.last_version())));
  while (QueuedWaiter* locker = queue.WakeOne()) locker->note = kTryAgain;
  IntrusiveQueue<PendingError> dropped;
  dropped.Append(&errors_);
  queue.Unlock();

  Recycle(seen);
  while (PendingError* error = dropped.PopFront()) PendingError::Deleter()(error);
  return 0;
}

// The joiners are woken first, so that none of them can be a later id's.
void IdSlot::Recycle(IdState last) const {
  if (last.Has(IdState::kJoinersWait)) WaitQueue(joiners()).WakeAll();
  if (BTHREAD_LIKELY(!last.IsExhausted())) Pool::Free(index_);
}

int IdSlot::Join(bthread_id_t id) {
  IdState seen = Load();
  if (!seen.IsNamedBy(id)) {
    const uint64_t version = VersionOf(id);
    const bool issued = version != 0 && (version <= seen.last_version() ||
                                         version <= Pool::slots().VersionFloor(SlotOf(id)));
    return issued ? 0 : EINVAL;
  }
  QueuedWaiter waiter(WaitReason::kId, this);
  WaitQueue queue(joiners());
  while (!Swap(&seen, seen.With(IdState::kJoinersWait))) {
    if (!seen.IsNamedBy(id)) return 0;
  }
  queue.Wait(&waiter);
  return 0;
}

}  // namespace bthread::internal

using namespace bthread::internal;

int bthread_id_create(bthread_id_t* id, void* data, int (*on_error)(bthread_id_t, void*, int)) {
  return IdSlot::Create(id, data, {on_error, nullptr}, 1);
}

int bthread_id_create_ranged(bthread_id_t* id, void* data,
                             int (*on_error)(bthread_id_t, void*, int), int range) {
  return IdSlot::Create(id, data, {on_error, nullptr}, range);
}

int bthread_id_create2(bthread_id_t* id, void* data,
                       int (*on_error)(bthread_id_t, void*, int, const std::string&)) {
  return IdSlot::Create(id, data, {nullptr, on_error}, 1);
}

int bthread_id_create2_ranged(bthread_id_t* id, void* data,
                              int (*on_error)(bthread_id_t, void*, int, const std::string&),
                              int range) {
  return IdSlot::Create(id, data, {nullptr, on_error}, range);
}

int bthread_id_create_relayed(bthread_id_t* id, void* data, bthread_id_relay_t relay,
                              void (*on_error)(), int range) {
  if (relay == nullptr) return EINVAL;
  ErrorHandler handler{};
  if (on_error != nullptr) {
    handler = {FunctionCast<decltype(handler.plain)>(relay),
               FunctionCast<decltype(handler.with_text)>(on_error)};
  }
  return IdSlot::Create(id, data, handler, range);
}

int bthread_id_lock_verbose(bthread_id_t id, void** data, const char* location) {
  return OnSlot<&IdSlot::Lock>(id, data, 0, location);
}

int bthread_id_lock_and_reset_range_verbose(bthread_id_t id, void** data, int range,
                                            const char* location) {
  if (range < 0 || range > kMaxIdRange) return EINVAL;
  return OnSlot<&IdSlot::Lock>(id, data, range, location);
}

int bthread_id_trylock(bthread_id_t id, void** data) { return OnSlot<&IdSlot::TryLock>(id, data); }

int bthread_id_unlock(bthread_id_t id) { return OnSlot<&IdSlot::Unlock>(id); }

int bthread_id_error_verbose(bthread_id_t id, int code, const char* location) {
  return OnSlot<&IdSlot::SendError>(id, code, nullptr, location);
}

int bthread_id_error2_verbose(bthread_id_t id, int code, const std::string& text,
                              const char* location) {
  return OnSlot<&IdSlot::SendError>(id, code, &text, location);
}

int bthread_id_error_bytes(bthread_id_t id, int code, const char* text, size_t size,
                           const char* location) {
  std::string copy;
  if (const int error = CopyText(text, size, &copy)) return error;
  return bthread_id_error2_verbose(id, code, copy, location);
}

int bthread_id_unlock_and_destroy(bthread_id_t id) {
  return OnSlot<&IdSlot::Destroy>(id, /*locked=*/true);
}

int bthread_id_about_to_destroy(bthread_id_t id) { return OnSlot<&IdSlot::Doom>(id); }

int bthread_id_cancel(bthread_id_t id) { return OnSlot<&IdSlot::Destroy>(id, /*locked=*/false); }

int bthread_id_join(bthread_id_t id) { return OnSlot<&IdSlot::Join>(id); }
