// One wait, one winner among a waker, a timer and an interrupter; and joining.

#include <bthread/bthread.h>

#include "callers.h"

namespace bthread::model {
namespace {

using namespace internal;

// As butex_wait(), except that it always waits. Nobody may touch the Waiter once it has returned.
WaitResult WaitAt(const void* address, Nanos deadline, Interruptible interruptible) {
  QueuedWaiter waiter(WaitReason::kButex, address, deadline, interruptible);
  const WaitResult result = WaitQueue(address).Wait(&waiter);
  Reuse(&waiter, sizeof waiter);
  return result;
}

// As bthread_interrupt().
WaitState::Interruption Interrupt(TaskMeta* task, uint64_t version, bool stop) {
  const WaitState::Interruption outcome = task->wait.Interrupt(version, stop);
  if (outcome == WaitState::Interruption::kWon) task->waiter->ResumeInterrupted();
  return outcome;
}

// Several waits in a row, since they share the bthread's word: a loser must not hit the next one.
class WakeTimeoutAndInterruptHaveOneWinner : public Callers {
 public:
  WakeTimeoutAndInterruptHaveOneWinner() : Callers(1) {}

  void Call(int thread) override {
    for (int i = 0; thread == 0 && i < 3; ++i) Wait();
    for (int i = 0; thread == 1 && i < 2; ++i) {
      Dawdle();
      ++before_wake_[wakes_];
      wakes_ += static_cast<int>(WaitQueue(this).WakeUpTo(1));
    }
    if (thread == 2) {
      Dawdle();
      before_interrupt_ = 1;
      Interrupt(task(0), kVersion, false);
    }
  }

  void Conclude() override {
    Require(woken_ == wakes_, "a wake-up was counted and not felt, or the reverse");
    Require(interrupted_ + (task(0)->wait.Arm() ? 0 : 1) == 1, "the interrupt did not act once");
    Require(WaitQueue(this).empty(), "a waiter was left in the queue");
  }

 private:
  void Wait() {
    const WaitResult result =
        WaitAt(this, kSomeDeadline, Choose(4) == 0 ? Interruptible::kNo : Interruptible::kYes);
    if (result == WaitResult::kWoken) Require(before_wake_[woken_++] != 0, "woken by nobody");
    if (result == WaitResult::kInterrupted) interrupted_ += before_interrupt_;
  }

  std::array<int, 3> before_wake_{};
  int before_interrupt_ = 0;
  int wakes_ = 0;
  int woken_ = 0;
  int interrupted_ = 0;
};
BTHREAD_MODEL(WakeTimeoutAndInterruptHaveOneWinner, 60000);

// A stop ends a wait that has no other end, and one that comes late misses the slot's next bthread.
class StopReachesOnlyItsOwnBthread : public Callers {
 public:
  StopReachesOnlyItsOwnBthread() : Callers(1) {}

  void Call(int thread) override {
    WaitState& state = task(0)->wait;
    if (thread == 1) {
      before_stop_ = 1;
      Interrupt(task(0), kVersion, true);
    }
    if (thread != 0) return;
    if (state.IsStopped(kVersion)) {
      Require(before_stop_ == 1, "stopped by nobody");
    } else if (Choose(2) == 0) {
      Require(WaitAt(this, kNever, Interruptible::kYes) == WaitResult::kInterrupted, "not stopped");
      Require(before_stop_ == 1 && state.IsStopped(kVersion), "the stop is not visible");
    }
    state.Reset(kVersion + 1);
    Require(WaitAt(this, kSomeDeadline, Interruptible::kYes) == WaitResult::kTimedOut &&
                !state.IsStopped(kVersion + 1),
            "the next bthread was stopped");
  }

 private:
  int before_stop_ = 0;
};
BTHREAD_MODEL(StopReachesOnlyItsOwnBthread, 30000);

// Waiters time out while they move to another address.
class MovedWaitersEndOnce : public Callers {
 public:
  void Call(int thread) override {
    if (thread != 2) {
      if (WaitAt(&from_, kSomeDeadline, Interruptible::kNo) == WaitResult::kWoken) owed_.Add(-1);
      return;
    }
    Dawdle();
    owed_.Add(static_cast<int>(WaitQueue::Requeue(&from_, &to_)));
    owed_.Add(static_cast<int>(WaitQueue(&to_).WakeAll()));
  }

  void Conclude() override {
    Require(owed_.get() == 0, "a wake-up was counted and not felt, or the reverse");
    Require(WaitQueue(&from_).empty(), "a waiter was left in the first queue");
    Require(WaitQueue(&to_).empty(), "a waiter was left in the second queue");
  }

 private:
  int from_ = 0;
  int to_ = 0;
  Tally owed_;
};
BTHREAD_MODEL(MovedWaitersEndOnce, 30000);

// Two joiners, direct or queued, early or late, against an end and the reuse of the slot.
class JoinersSeeAllOfTheBthread : public Callers {
 public:
  JoinersSeeAllOfTheBthread() : Callers(1), joinable_(Choose(2) == 0), tid_(task(0)->id()) {
    task(0)->flags.set(joinable_ ? BTHREAD_JOINABLE : 0);
    ShareSlotWithResult(task(0), joinable_ ? kVersion : 0);
  }

  void Call(int thread) override {
    if (thread == 0) {
      Dawdle();
      End(task(0));
    } else if (thread == 1 && joinable_ && Choose(2) == 0) {
      if (bthread_detach(tid_) == 0) results_.Add(1);
    } else {
      Join();
    }
    TaskGroup* group = TaskGroup::Current();
    SlotCache* slots = group != nullptr ? group->slots() : &plain_threads_slots_;
    if (slots->size != 0) StartNext(task(0));
  }

  void Conclude() override {
    Require(results_.get() == (joinable_ ? 1 : 0), "the result was not taken once");
    Require(starts_.get() <= 1, "the slot was freed twice");
  }

 private:
  // As TaskGroup::EndTask().
  void End(TaskMeta* ending) {
    written_ = 1;
    ending->arg = this;
    const LifeState::Snapshot last = ending->life.End(kVersion);
    if (last.has_queued_joiners()) WakeQueuedJoiners(ending);
    if (!joinable_ || ReleaseSharedSlot(ending)) StartNext(ending);
    if (last.has_direct_joiner()) {
      TaskGroup::MakeRunnable(g_task_table.At(last.direct_joiner()), Signal::kNow);
    }
  }

  void StartNext(TaskMeta* slot) {
    starts_.Add(1);
    slot->arg = nullptr;
    slot->flags.set(0);
    slot->life.Begin(kVersion + 1);
  }

  void Join() {
    void* result = nullptr;
    Require(bthread_join(tid_, &result) == 0 && written_ == 1, "the join came back early");
    if (result == this) results_.Add(1);
  }

  const bool joinable_;
  const bthread_t tid_;
  int written_ = 0;
  Tally results_;
  Tally starts_;
  SlotCache plain_threads_slots_;
};
BTHREAD_MODEL(JoinersSeeAllOfTheBthread, 45000);

}  // namespace
}  // namespace bthread::model
