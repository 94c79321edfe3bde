#include <bthread/mutex.h>

#include "base/atomic.h"
#include "base/clock.h"
#include "base/errno_guard.h"
#include "base/opaque.h"
#include "base/platform.h"

namespace bthread::internal {
namespace {

using Word = Atomic<uint32_t>;

// Taking the mutex is an acquire, which pairs with the release in unlock().
constexpr uint32_t kFree = 0;
constexpr uint32_t kHeld = 1;
// Held, and the unlocker must wake someone. A thread that has slept cannot tell whether others
// still do, so it takes the mutex in this state.
constexpr uint32_t kHeldWithSleepers = 2;

bool SleepUntilLocked(Word* word, Nanos deadline) {
  if (deadline == kExpired) return false;
  while (word->exchange(kHeldWithSleepers, memory_order_acquire) != kFree) {
    if (!FutexWait(word, kHeldWithSleepers, deadline)) return false;
  }
  return true;
}

}  // namespace
}  // namespace bthread::internal

using namespace bthread::internal;

namespace bthread {

void FastPthreadMutex::lock() {
  if (!try_lock()) SleepUntilLocked(Unwrap<Word>(&opaque_), kNever);
}

bool FastPthreadMutex::try_lock() {
  uint32_t expected = kFree;
  return Unwrap<Word>(&opaque_)->compare_exchange_strong(expected, kHeld, memory_order_acquire);
}

bool FastPthreadMutex::timed_lock(const timespec* abstime) {
  if (try_lock()) return true;
  const bool valid = IsValidTime(abstime);
  if (valid && SleepUntilLocked(Unwrap<Word>(&opaque_), ToDeadline(abstime))) return true;
  errno = valid ? ETIMEDOUT : EINVAL;
  return false;
}

void FastPthreadMutex::unlock() {
  Word* word = Unwrap<Word>(&opaque_);
  if (word->exchange(kFree, memory_order_release) == kHeldWithSleepers) FutexWake(word);
}

}  // namespace bthread
