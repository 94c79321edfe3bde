#include "sync/rwlock.h"

#include <cerrno>

#include "sched/tunables.h"
#include "sync/caller_name.h"
#include "sync/contention.h"
#include "sync/lock_spinning.h"
#include "sync/wait_queue.h"

namespace bthread::internal {
namespace {

// Bits of QueuedWaiter::note.
constexpr uint32_t kWantsToWrite = 1;  // From the waiter.
constexpr uint32_t kStarving = 2;      // From the waiter.
constexpr uint32_t kHandedOver = 4;    // From the waker: the lock is yours.

}  // namespace

// ---- The bias ----

BTHREAD_ALWAYS_INLINE bool ReadWriteLock::TryMarkTable() {
  // Acquire: pairs with MaybeBias(), for mark_.
  if ((word_.load(memory_order_acquire) & kBiased) == 0) return false;
  const ReaderTable::Mark mark = mark_.load(memory_order_relaxed);
  ReaderTable::Cell* cell = ReaderTable::CellFor(mark);
  if (cell == nullptr || !cell->Put(mark)) return false;
  // If the bias has just ended, take the mark back. If it has gone, then it was counted, or a
  // reader used it to unlock and left us its own hold: either way the lock is ours.
  return BTHREAD_LIKELY((word_.load(memory_order_seq_cst) & kBiased) != 0) || !cell->Remove(mark);
}

// For a reader. If the word has changed, the next reader tries again.
void ReadWriteLock::MaybeBias(uint64_t word) {
  if ((word & (kQueued | kWriterComing)) != 0) return;
  // Acquire and release: a reader that sees the bias must see the mark, whoever set it.
  ReaderTable::Mark none = mark_.load(memory_order_acquire);
  if (none == 0) mark_.compare_exchange_strong(none, ReaderTable::NewMark(), memory_order_acq_rel);
  word_.compare_exchange_strong(word, (word & ~kFullStreak) | kBiased | kUncounted,
                                memory_order_release, memory_order_relaxed);
}

void ReadWriteLock::EndBias(const WaitQueue& /*locked*/) {
  if ((word_.load(memory_order_relaxed) & kUncounted) == 0) return;
  word_.fetch_and(~kBiased, memory_order_seq_cst);  // See reader_table.h.
  const uint32_t readers = ReaderTable::Collect(mark_.load(memory_order_relaxed));
  // Release: passes on to the next writer what the readers that unlocked in the table have done.
  word_.fetch_add(readers * kReader - kUncounted, memory_order_release);
}

// The word at a moment when its count was complete.
uint64_t ReadWriteLock::LoadCounted() {
  for (;;) {
    const uint64_t word = word_.load(memory_order_relaxed);
    if (BTHREAD_LIKELY((word & kUncounted) == 0)) return word;
    EndBias(WaitQueue(this));
  }
}

// ---- Locking ----

// The bits of the word that keep a caller out. A reader that was woken has had its wait.
uint64_t ReadWriteLock::Obstacles(uint64_t word, Hold hold, bool woken) {
  if (hold == kWriter) return word & (kHolders | kUncounted);
  const bool defers = !woken && (word & kPreferReaders) == 0;
  return word & (defers ? kWriter | kQueued | kWriterComing : kWriter);
}

BTHREAD_ALWAYS_INLINE int ReadWriteLock::TryAcquire(Hold hold, bool woken) {
  uint64_t word = word_.load(memory_order_relaxed);
  while (Obstacles(word, hold, woken) == 0) {
    if (BTHREAD_UNLIKELY(word >= kMostReaders)) return EAGAIN;
    const bool earns_bias = hold == kReader && (word & kFullStreak) == kFullStreak;
    uint64_t next = word + hold;
    if (hold == kWriter) {
      next &= ~(woken ? kFullStreak | kWriterComing : kFullStreak);
    } else if (!earns_bias && (word & kUncounted) == 0) {
      next += kStreakStep;
    }
    if (!word_.compare_exchange_weak(word, next, memory_order_acquire, memory_order_relaxed)) {
      continue;
    }
    if (earns_bias) MaybeBias(next);
    return 0;
  }
  return EBUSY;
}

// Under the queue's lock, so that whoever sees kQueued finds us in the queue.
int ReadWriteLock::TryAcquireOrMarkQueued(const WaitQueue& locked, Hold hold, bool woken) {
  const uint64_t mine = woken && hold == kWriter ? kWriterComing : 0;
  for (;;) {
    if (hold == kWriter) EndBias(locked);
    const int error = TryAcquire(hold, woken);
    if (error != EBUSY) return error;
    uint64_t word = word_.load(memory_order_relaxed);
    // That bit cannot change under us, so a crowd of readers need not all write it again.
    if ((Obstacles(word, hold, woken) & kQueued) != 0) return EBUSY;
    if (Obstacles(word, hold, woken) != 0 && (word & kUncounted) == 0 &&
        word_.compare_exchange_weak(word, (word | kQueued) & ~mine, memory_order_relaxed)) {
      return EBUSY;
    }
  }
}

// A holder on another CPU is usually about to leave, and parking is catching: once a writer has
// queued, every reader parks behind it. So a writer first holds new readers off and spins, and they
// spin in their turn. Readers stop once someone has queued, since the wait is then known to be
// long. Writers do not, or new ones would keep the queue from ever emptying.
int ReadWriteLock::SpinToAcquire(Hold hold, bool* announced) {
  if (Obstacles(word_.load(memory_order_relaxed), hold, false) == 0) {
    StandBackIfCollidingOften();
    NoteCollision();
  }
  for (SpinBudget budget; budget.Pause();) {
    const int error = TryAcquire(hold, *announced);
    if (error != EBUSY) return error;
    uint64_t word = word_.load(memory_order_relaxed);
    if (hold == kReader ? (word & kQueued) != 0 : (word & kUncounted) != 0) break;
    if (hold == kWriter && (word & (kQueued | kWriterComing | kUncounted)) == 0) {
      *announced = word_.compare_exchange_weak(word, word | kWriterComing, memory_order_relaxed);
    }
  }
  return EBUSY;
}

int ReadWriteLock::WaitToAcquire(Hold hold, Nanos deadline, bool announced) {
  const ContentionScope scope(this, true);
  const bool writes = hold == kWriter;
  const bool prefers_readers = (word_.load(memory_order_relaxed) & kPreferReaders) != 0;
  Nanos first_loss = 0;
  // A writer that announced itself has kWriterComing to clear, just as a woken one has.
  for (bool woken = announced;; woken = true) {
    QueuedWaiter waiter(writes ? WaitReason::kWriteLock : WaitReason::kReadLock, this, deadline);
    waiter.note = writes ? kWantsToWrite : 0;
    if (writes) waiter.RankByPriority();
    if (!writes && prefers_readers) waiter.priority = UINT8_MAX;  // Ahead of any writer.
    if (woken) {
      const Nanos now = Now();
      if (first_loss == 0) first_loss = now;
      if (now - first_loss >= kStarvation) waiter.note |= kStarving;
    }
    WaitQueue queue(this);
    int error = TryAcquireOrMarkQueued(queue, hold, woken);
    if (error != EBUSY) return error;
    if (queue.Wait(&waiter, prefers_readers ? !writes : woken) == WaitResult::kTimedOut) break;
    if ((waiter.note & kHandedOver) != 0) return 0;
    error = TryAcquire(hold, true);
    if (error != EBUSY) return error;
  }
  WaitQueue queue(this);
  WakeNext(&queue);  // Those that waited only because of us.
  return ETIMEDOUT;
}

BTHREAD_NOINLINE int ReadWriteLock::AcquireSlowly(Hold hold, const timespec* abstime) {
  if (owner_.get() != 0 && owner_.get() == CallerName()) return EDEADLK;
  if (!IsValidTime(abstime)) return EINVAL;
  const Nanos deadline = ToDeadline(abstime);
  if (deadline == kExpired) return ETIMEDOUT;
  bool announced = false;  // It has set kWriterComing.
  const int error = SpinToAcquire(hold, &announced);
  return error == EBUSY ? WaitToAcquire(hold, deadline, announced) : error;
}

void ReadWriteLock::NoteWriter() {
  if ((word_.load(memory_order_relaxed) & kErrorCheck) != 0) owner_.set(CallerName());
}

BTHREAD_ALWAYS_INLINE int ReadWriteLock::TryReadCounted() {
  if ((word_.load(memory_order_relaxed) & kBiased) != 0) ReaderTable::EnrolThread();
  return TryAcquire(kReader, false);
}

BTHREAD_NOINLINE int ReadWriteLock::ReadCounted(const timespec* abstime) {
  const int error = TryReadCounted();
  return BTHREAD_LIKELY(error != EBUSY) ? error : AcquireSlowly(kReader, abstime);
}

BTHREAD_NOINLINE int ReadWriteLock::TryRead() { return TryMarkTable() ? 0 : TryReadCounted(); }

int ReadWriteLock::TryWrite() {
  while (TryAcquire(kWriter, false) != 0) {
    if ((LoadCounted() & kHolders) != 0) return EBUSY;
  }
  NoteWriter();
  return 0;
}

BTHREAD_NOINLINE int ReadWriteLock::Read(const timespec* abstime) {
  return TryMarkTable() ? 0 : ReadCounted(abstime);
}

int ReadWriteLock::Write(const timespec* abstime) {
  if (BTHREAD_LIKELY(TryWrite() == 0)) return 0;
  const int error = AcquireSlowly(kWriter, abstime);
  if (error == 0) NoteWriter();
  return error;
}

// ---- Unlocking ----

// For whoever has let go of the lock or left the queue. It may act on a stale word: a holder that
// it takes to be present will itself come here, and a waiter that it wakes in vain queues again.
void ReadWriteLock::WakeNext(WaitQueue* queue) {
  const uint64_t word = word_.load(memory_order_relaxed);
  const bool readers_may =
      (word & kWriter) == 0 && (word & (kWriterComing | kPreferReaders)) != kWriterComing;
  bool writer_may = (word & (kHolders | kWriterComing)) == 0;
  while (QueuedWaiter* first = queue->front()) {
    const bool writes = (first->note & kWantsToWrite) != 0;
    if (!(writes ? writer_may : readers_may)) return;
    if (!queue->Wake(first)) continue;
    writer_may = false;
    if (!writes) continue;
    word_.fetch_or(kWriterComing, memory_order_relaxed);
    if (!queue->empty()) return;
  }
  word_.fetch_and(~kQueued, memory_order_relaxed);
}

// Passes the caller's hold to the first waiter if that is starving, and the caller is the only
// holder. Returns what the caller still holds: perhaps nothing, perhaps the other kind.
ReadWriteLock::Hold ReadWriteLock::HandToStarving(WaitQueue* queue, Hold hold) {
  QueuedWaiter* first = queue->front();
  if (first == nullptr || (first->note & kStarving) == 0) return hold;
  const Hold wanted = (first->note & kWantsToWrite) != 0 ? kWriter : kReader;
  uint64_t word = word_.load(memory_order_relaxed);
  do {
    if ((word & kHolders) != hold) return hold;
    // It is a release of one hold and an acquire of the other.
  } while (!word_.compare_exchange_weak(word, word - hold + wanted, memory_order_acq_rel));
  if (!queue->Wake(first)) return wanted;
  first->note |= kHandedOver;
  return 0;
}

// False, with nothing released, if the waiters have left. Otherwise they keep the object alive.
BTHREAD_NOINLINE bool ReadWriteLock::ReleaseToWaiters(Hold hold) {
  WaitQueue queue(this);
  if ((word_.load(memory_order_relaxed) & kQueued) == 0) return false;
  word_.fetch_sub(HandToStarving(&queue, hold), memory_order_release);
  WakeNext(&queue);
  return true;
}

// A writer that is coming will take the lock or queue, so only preferred readers cannot wait for
// it.
bool ReadWriteLock::ReleaseMustWake(uint64_t word, Hold hold) {
  return (word & kQueued) != 0 && (word & kHolders) == hold &&
         (word & (kWriterComing | kPreferReaders)) != kWriterComing;
}

BTHREAD_NOINLINE int ReadWriteLock::ReleaseCounted(uint64_t word) {
  if (BTHREAD_UNLIKELY((word & (kWriter | kErrorCheck)) == (kWriter | kErrorCheck))) {
    if (owner_.get() != CallerName()) return EPERM;
    owner_.set(0);
  }
  for (;;) {
    if (BTHREAD_UNLIKELY((word & kHolders) == 0)) {
      word = LoadCounted();  // The hold may be a mark in another thread's row.
      if ((word & kHolders) == 0) return EPERM;
    }
    const Hold hold = (word & kWriter) != 0 ? kWriter : kReader;
    if (ReleaseMustWake(word, hold)) {
      if (ReleaseToWaiters(hold)) return 0;
      word = word_.load(memory_order_relaxed);
    } else if (word_.compare_exchange_weak(word, word - hold, memory_order_release,
                                           memory_order_relaxed)) {
      return 0;
    }
  }
}

BTHREAD_NOINLINE int ReadWriteLock::Unlock() {
  const uint64_t word = word_.load(memory_order_acquire);  // Pairs with MaybeBias(), for mark_.
  if ((word & kUncounted) != 0) {
    const ReaderTable::Mark mark = mark_.load(memory_order_relaxed);
    ReaderTable::Cell* cell = ReaderTable::CellFor(mark);
    if (BTHREAD_LIKELY(cell != nullptr && cell->Remove(mark))) return 0;
  }
  return ReleaseCounted(word);
}

}  // namespace bthread::internal
