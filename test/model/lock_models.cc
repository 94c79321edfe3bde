// The locks, through their C calls: exclusion, ordering, no lost wake-up, and that the last user
// may free the object at once.

#include <bthread/bthread.h>
#include <bthread/butex.h>
#include <bthread/countdown_event.h>

#include <array>

#include "callers.h"
#include "sync/reader_table.h"

namespace bthread::model {
namespace {

class MutexExcludesAndWakes : public Callers {
 public:
  void Call(int /*thread*/) override {
    for (int round = 0; round < kRounds; ++round) {
      while (!TrySomeLock()) Pause();
      const bool last = --entries_left_ == 0;
      Dawdle();
      Require(bthread_mutex_unlock(&mutex_) == 0, "the unlock failed");
      if (last) Reuse(&mutex_, sizeof mutex_);
    }
  }

  void Conclude() override { Require(entries_left_ == 0, "two held the mutex"); }

 private:
  static constexpr int kRounds = 3;

  bool TrySomeLock() {
    const int way = Choose(6);
    if (way == 0) return bthread_mutex_trylock(&mutex_) == 0;
    return bthread_mutex_timedlock(&mutex_, way == 1 ? &kSomeTime : nullptr) == 0;
  }

  bthread_mutex_t mutex_{};
  int entries_left_ = kRounds * (kThreads - 1);
};
BTHREAD_MODEL(MutexExcludesAndWakes, 30000);

// Signals come after the unlock, where only the mutex orders them after the waiters' arrival.
class ConditionLosesNoSignal : public Callers {
 public:
  void Call(int thread) override {
    for (int round = 0; thread == 0 && round < 2; ++round) {
      bthread_mutex_lock(&mutex_);
      ++items_;
      bthread_mutex_unlock(&mutex_);
      Choose(3) == 0 ? bthread_cond_broadcast(&cond_) : bthread_cond_signal(&cond_);
    }
    if (thread == 0) return;
    bthread_mutex_lock(&mutex_);
    while (items_ == 0) {
      bthread_cond_timedwait(&cond_, &mutex_, Choose(3) == 0 ? &kSomeTime : nullptr);
    }
    --items_;
    bthread_mutex_unlock(&mutex_);
  }

 private:
  bthread_mutex_t mutex_{};
  bthread_cond_t cond_{};
  int items_ = 0;
};
BTHREAD_MODEL(ConditionLosesNoSignal, 30000);

// A signal for one condition must not end the same bthread's later wait on another.
class SignalStaysWithItsCondition : public Callers {
 public:
  SignalStaysWithItsCondition() : Callers(1) {}

  void Call(int thread) override {
    if (thread != 0) {
      Dawdle();
      bthread_cond_signal(&signalled_);
      return;
    }
    bthread_mutex_lock(&mutex_);
    bthread_cond_timedwait(&signalled_, &mutex_, &kSomeTime);
    Require(bthread_cond_timedwait(&quiet_, &mutex_, &kSomeTime) == ETIMEDOUT, "a stray signal");
    bthread_mutex_unlock(&mutex_);
  }

 private:
  bthread_mutex_t mutex_{};
  bthread_cond_t signalled_{};
  bthread_cond_t quiet_{};
};
BTHREAD_MODEL(SignalStaysWithItsCondition, 20000);

// It starts biased, nearly so, or not at all. Relacy's threads share their thread-locals, and so
// their row of the ReaderTable.
class ReadWriteLockExcludesAndWakes : public Callers {
 public:
  ReadWriteLockExcludesAndWakes() {
    bthread_rwlockattr_t attr{};
    if (Choose(4) == 0) bthread_rwlockattr_setkind_np(&attr, PTHREAD_RWLOCK_PREFER_READER_NP);
    bthread_rwlock_init(&lock_, &attr);
    for (int reads = Choose(3) == 0 ? 0 : 13 + Choose(5); reads > 0; --reads) {
      bthread_rwlock_rdlock(&lock_);
      bthread_rwlock_unlock(&lock_);
    }
    internal::ReaderTable::EnrolThread();  // Takes the row for good, and not for one execution.
  }

  void Call(int /*thread*/) override {
    for (int round = 0; round < kRounds; ++round) {
      const bool writes = Choose(3) == 0;
      while (!TrySomeLock(writes)) Pause();
      if (writes) written_ = writes_.Add(1);
      Dawdle();
      Require(written_ == writes_.get(), "a writer came in");
      Require(bthread_rwlock_unlock(&lock_) == 0, "the unlock failed");
    }
  }

  void Conclude() override {
    Require(bthread_rwlock_tryrdlock(&lock_) == 0 && bthread_rwlock_unlock(&lock_) == 0 &&
                bthread_rwlock_trywrlock(&lock_) == 0,
            "a holder or a waiter left a trace");
  }

 private:
  static constexpr int kRounds = 3;

  bool TrySomeLock(bool writes) {
    const int way = Choose(6);
    if (way == 0) {
      return (writes ? bthread_rwlock_trywrlock : bthread_rwlock_tryrdlock)(&lock_) == 0;
    }
    const auto lock = writes ? bthread_rwlock_timedwrlock : bthread_rwlock_timedrdlock;
    return lock(&lock_, way == 1 ? &kSomeTime : nullptr) == 0;
  }

  bthread_rwlock_t lock_;
  int written_ = 0;
  Tally writes_;
};
BTHREAD_MODEL(ReadWriteLockExcludesAndWakes, 40000);

class SemaphoreLosesNoUnit : public Callers {
 public:
  void Call(int thread) override {
    if (thread == 0) {
      Dawdle();
      posted_ = 1;
      for (int left = kUnits, n = 0; left > 0; left -= n) {
        n = 1 + Choose(left);
        bthread_sem_post_n(&sem_, n);
      }
      return;
    }
    for (int i = 0; i < kUnits / 2; ++i) {
      while (bthread_sem_timedwait(&sem_, Choose(2) == 0 ? &kSomeTime : nullptr) != 0) {
      }
      Require(posted_ == 1, "a unit came from nowhere");
    }
  }

  void Conclude() override { Require(bthread_sem_trywait(&sem_) == EAGAIN, "a unit is left over"); }

 private:
  static constexpr int kUnits = 4;

  bthread_sem_t sem_{};
  int posted_ = 0;
};
BTHREAD_MODEL(SemaphoreLosesNoUnit, 20000);

class CountdownShowsAllSignallersWork : public Callers {
 public:
  void Call(int thread) override {
    Dawdle();
    if (thread < 2) {
      work_[thread] = 1;
      return event_.signal();
    }
    while ((Choose(2) == 0 ? event_.timed_wait(kSomeTime) : event_.wait()) != 0) {
    }
    Require(work_[0] + work_[1] == 2, "the wait ended early");
    Reuse(&event_, sizeof event_);
  }

 private:
  CountdownEvent event_{2};
  std::array<int, 2> work_{};
};
BTHREAD_MODEL(CountdownShowsAllSignallersWork, 20000);

class OnceAndBarrierOrderTheirCallers : public Callers {
 public:
  OnceAndBarrierOrderTheirCallers() {
    runs_ = 0;
    bthread_barrier_init(&barrier_, nullptr, kThreads - 1);
  }

  void Call(int thread) override {
    Dawdle();
    bthread_once(&once_, [] { ++runs_; });
    Require(runs_ == 1, "the routine did not run once");
    arrived_[thread] = 1;
    if (bthread_barrier_wait(&barrier_) != 0) Reuse(&barrier_, sizeof barrier_);
    Require(arrived_[0] + arrived_[1] + arrived_[2] == 3, "the barrier opened early");
  }

 private:
  static inline int runs_ = 0;
  bthread_once_t once_;
  bthread_barrier_t barrier_;
  std::array<int, 3> arrived_{};
};
BTHREAD_MODEL(OnceAndBarrierOrderTheirCallers, 10000);

class ButexLosesNoWakeUp : public Callers {
 public:
  void Call(int thread) override {
    Dawdle();
    if (thread == 0) {
      written_ = 1;
      word_.store(1, std::memory_order_release);
      butex_wake_all(&word_);
      return;
    }
    butex_wait(&word_, 0, nullptr);
    Require(written_ == 1, "the wait ended early");
  }

 private:
  internal::Atomic<int> word_{0};
  int written_ = 0;
};
BTHREAD_MODEL(ButexLosesNoWakeUp, 10000);

}  // namespace
}  // namespace bthread::model
