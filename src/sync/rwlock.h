// The lock behind bthread_rwlock_t.
//
// Readers are counted in the word. After a run of reads with no write the lock becomes biased:
// readers then mark the ReaderTable instead, and only read the word. A writer ends the bias and
// moves the marks into the count, so nothing that waits or wakes has to know about them.
//
// Waiters share one queue. A release wakes the readers at its front, or else one writer, and they
// then compete with running threads as a mutex's waiters do: handing the lock to tasks that have
// yet to run would make every write wait for all of them. A waiter that keeps losing for a
// millisecond is handed the lock directly.
//
// By default new readers queue behind whoever waits, so neither side starves. With reader
// preference they wait only while a writer holds the lock, and at the front.
#pragma once

#include <bthread/types.h>

#include <cstdint>
#include <ctime>

#include "base/atomic.h"
#include "base/clock.h"
#include "base/compiler.h"
#include "base/opaque.h"
#include "sync/reader_table.h"

namespace bthread::internal {

class WaitQueue;

class ReadWriteLock {
 public:
  static ReadWriteLock* From(bthread_rwlock_t* lock) { return Unwrap<ReadWriteLock>(lock); }

  // These return 0 or an error number, as the C calls do. A null abstime waits for ever.
  int TryRead();
  int TryWrite();
  int Read(const timespec* abstime);
  int Write(const timespec* abstime);
  int Unlock();

 private:
  // What one holder adds to the word: kReader or kWriter.
  using Hold = uint64_t;

  // These two never change. BTHREAD_RWLOCK_INITIALIZER_NP sets them.
  static constexpr uint64_t kPreferReaders = 1;
  static constexpr uint64_t kErrorCheck = 2;
  static constexpr Hold kWriter = 4;
  // The last holder must look in the queue. It changes only under the queue's lock, and whoever
  // finds it set under that lock knows that some waiter has yet to return: the object is alive.
  static constexpr uint64_t kQueued = 8;
  // A writer has been woken, or spins. It counts as waiting, and no other is woken meanwhile. That
  // writer clears the bit, as it takes the lock or queues. A spinner sets it only without kQueued,
  // and a waker only with, so it has one owner.
  static constexpr uint64_t kWriterComing = 16;
  // Readers may mark the table. Never set while a writer holds the lock or anyone waits.
  static constexpr uint64_t kBiased = 32;
  // The table may hold marks that are not in the count. It comes with kBiased, and goes after it.
  static constexpr uint64_t kUncounted = 64;
  // The streak: counted reads since the last write, up to the number that earns the bias. That is
  // about as many as it takes to repay the cost of ending it. It is 0 while kUncounted is set.
  static constexpr uint64_t kStreakStep = 128;
  static constexpr uint64_t kFullStreak = 15 * kStreakStep;
  static constexpr Hold kReader = uint64_t{1} << 32;
  static constexpr uint64_t kReaders = ~(kReader - 1);
  static constexpr uint64_t kMostReaders = kReader << 30;  // Leaves room for collected marks.
  static constexpr uint64_t kHolders = kWriter | kReaders;

  static uint64_t Obstacles(uint64_t word, Hold hold, bool woken);
  static bool ReleaseMustWake(uint64_t word, Hold hold);

  bool TryMarkTable();
  void MaybeBias(uint64_t word);
  void EndBias(const WaitQueue& locked);
  uint64_t LoadCounted();

  int TryReadCounted();
  int ReadCounted(const timespec* abstime);
  int TryAcquire(Hold hold, bool woken);
  int TryAcquireOrMarkQueued(const WaitQueue& locked, Hold hold, bool woken);
  int AcquireSlowly(Hold hold, const timespec* abstime);
  int SpinToAcquire(Hold hold, bool* announced);
  int WaitToAcquire(Hold hold, Nanos deadline, bool announced);
  void NoteWriter();

  int ReleaseCounted(uint64_t word);
  bool ReleaseToWaiters(Hold hold);
  Hold HandToStarving(WaitQueue* queue, Hold hold);
  void WakeNext(WaitQueue* queue);

  // Taking the lock is an acquire on this word, and pairs with the release by which it was let go.
  Atomic<uint64_t> word_;
  Atomic<ReaderTable::Mark> mark_;  // Set once, before the first bias, which publishes it.
  Relaxed<uint64_t> owner_;         // With kErrorCheck: only the writer writes it, its own name.
};

}  // namespace bthread::internal
