// Cancellation against wake-ups, time-outs and completions; the tree of scopes; channels and
// select.

#include <bthread/bthread.h>
#include <bthread/channel_core.h>

#include "callers.h"
#include "channel/channel.h"
#include "scope/scope.h"

namespace bthread::model {
namespace {

using namespace internal;
using header_detail::ChannelState;
using Case = header_detail::Operation;

// Thread 0 is a bthread, and a member of `scope_` once it has called BecomeMember().
class WithScope : public Callers {
 protected:
  explicit WithScope(int bthreads = 1) : Callers(bthreads) {
    handle_ = Open(&scope_, nullptr, Choose(4) == 0 ? kSomeDeadline : kNever);
    Admit(&scope_, &member_);
  }

  static Nanos MaybeDeadline() { return Choose(2) == 0 ? kNever : kSomeDeadline - 1; }

  static bthread_scope_t Open(internal::Scope* scope, internal::Scope* parent,
                              Nanos deadline = kNever) {
    scope->InitSlot(0, 0);
    return scope->Open(parent, deadline);
  }
  static void Admit(internal::Scope* scope, Member* member) {
    member->Reset(scope, [](CancelTarget* target) {
      auto* ended = static_cast<Member*>(target);
      internal::Scope::Of(*ended)->Dismiss(ended);
      Reuse(ended, sizeof *ended);
    });
    Require(scope->Admit(scope->id(), member), "an open scope refused a member");
  }

  // As the two ends of a member's life.
  void BecomeMember() { member_.Bind(task(0)); }
  static void End(Member* member) {
    member->End(task(0));
    task(0)->traits = 0;
  }

  void Cancel() {
    Dawdle();
    before_cancel_ = 1;
    Require(scope_.CancelTree(handle_), "an open scope refused to be cancelled");
  }

  // For a member whose call has just failed for that reason.
  void ExpectCancelled() const {
    const int cause = CallersCancelCause();
    Require(cause == ETIMEDOUT ? scope_.deadline() != kNever
                               : cause == ECANCELED && before_cancel_ == 1,
            "cancelled by nobody");
  }

  // As any cancellable call. Nobody may touch the Waiter once it has returned.
  static WaitResult WaitAt(const void* address, Nanos deadline,
                           Interruptible interruptible = Interruptible::kNo) {
    QueuedWaiter waiter(WaitReason::kButex, address, deadline, interruptible);
    waiter.AllowCancellation();
    const WaitResult result = WaitQueue(address).Wait(&waiter);
    Reuse(&waiter, sizeof waiter);
    return result;
  }

  internal::Scope scope_{};
  Member member_{};
  bthread_scope_t handle_;
  int before_cancel_ = 0;
};

// The member waits until it is cancelled, so a cancellation that is missed is a deadlock.
class CancelWakeTimeoutAndInterruptHaveOneWinner : public WithScope {
 public:
  void Call(int thread) override {
    if (thread == 0) {
      BecomeMember();
      for (int i = 0; i < 2; ++i) Wait(MaybeDeadline());
      while (Wait(kNever) != WaitResult::kCancelled) {
      }
    } else if (thread == 1) {
      Dawdle();
      if (task(0)->wait.Interrupt(kVersion, false) == WaitState::Interruption::kWon) {
        task(0)->waiter->ResumeInterrupted();
      }
      Dawdle();
      wakes_.Add(static_cast<int>(WaitQueue(this).WakeUpTo(1)));
    } else {
      Cancel();
    }
  }

  void Conclude() override {
    Require(wakes_.get() == 0, "a wake-up was counted and not felt, or the reverse");
    Require(interrupted_ + (task(0)->wait.Arm() ? 0 : 1) == 1, "the interrupt did not act once");
    Require(WaitQueue(this).empty(), "a waiter was left in the queue");
  }

 private:
  WaitResult Wait(Nanos deadline) {
    const bool interruptible = Choose(2) == 0;
    const WaitResult result = WaitAt(this, deadline, Interruptible{interruptible});
    if (result == WaitResult::kWoken) wakes_.Add(-1);
    if (result == WaitResult::kCancelled) ExpectCancelled();
    Require(result != WaitResult::kTimedOut || deadline != kNever, "timed out with no deadline");
    Require(result != WaitResult::kInterrupted || (interruptible && ++interrupted_ == 1),
            "interrupted when it may not be");
    return result;
  }

  Tally wakes_;
  int interrupted_ = 0;
};
BTHREAD_MODEL(CancelWakeTimeoutAndInterruptHaveOneWinner, 30000);

// A cancel misses the slot's last bthread, a shielded wait and the slot's next bthread.
class CancelReachesOnlyAnExposedMember : public WithScope {
 public:
  CancelReachesOnlyAnExposedMember() { Open(&other_, nullptr); }

  void Call(int thread) override {
    if (thread == 1) Cancel();
    if (thread != 0) return;
    if (Choose(2) == 0) LiveInTheOtherScope();
    BecomeMember();
    if (Choose(2) == 0) {
      member_.RaiseShield();
      WaitUndisturbed();
      member_.DropShield();
    }
    if (Choose(2) == 0) {
      Require(WaitAt(this, kNever) == WaitResult::kCancelled, "not cancelled");
      ExpectCancelled();
    }
    End(&member_);
    if (Choose(2) == 0) LiveInTheOtherScope();
  }

 private:
  void WaitUndisturbed() {
    Require(WaitAt(this, kSomeDeadline - 1) == WaitResult::kTimedOut, "cancelled by a stranger");
  }

  void LiveInTheOtherScope() {
    Admit(&other_, &stranger_);
    stranger_.Bind(task(0));
    WaitUndisturbed();
    End(&stranger_);
  }

  internal::Scope other_{};
  Member stranger_{};
};
BTHREAD_MODEL(CancelReachesOnlyAnExposedMember, 20000);

// The root is cancelled while the scope in the middle closes and the leaf gets a child. Two
// threads join the leaf, and whichever closes it reuses the slot.
class CancelReachesEveryDescendantOfAChangingTree : public WithScope {
 public:
  CancelReachesEveryDescendantOfAChangingTree()
      : middle_handle_(Open(&middle_, &scope_)), leaf_handle_(Open(&leaf_, &middle_)) {
    Admit(&leaf_, &descendant_);
  }

  void Call(int thread) override {
    if (thread == 0) return BeDescendant();
    if (thread == 1) Cancel();
    if (thread == 2) Require(middle_.Join(middle_handle_, kNever) == Joined::kClosed, "not closed");
    Joined joined = leaf_.Join(leaf_handle_, MaybeDeadline());
    if (joined == Joined::kTimedOut) joined = leaf_.Join(leaf_handle_, kNever);
    Require(written_ == 1, "the join came back early");
    if (joined != Joined::kClosed) return;
    closes_.Add(1);
    if (Choose(2) == 0) leaf_.InitSlot(0, leaf_.LastVersion());  // As after trimming.
    leaf_.Open(nullptr, kNever);
  }

  void Conclude() override {
    Require(closes_.get() == 1, "the scope was not closed once");
    Require(!leaf_.CancelTree(leaf_handle_) && leaf_.cause() == 0, "a stale handle had an effect");
  }

 private:
  using Joined = internal::Scope::Joined;

  void BeDescendant() {
    const bthread_scope_t late_handle = Open(&late_, &leaf_);
    Admit(&late_, &late_member_);
    late_member_.Bind(task(0));
    Require(WaitAt(this, kNever) == WaitResult::kCancelled, "not cancelled");
    ExpectCancelled();
    End(&late_member_);
    Require(late_.Join(late_handle, kNever) == Joined::kClosed, "not closed");
    Reuse(&late_, sizeof late_);
    written_ = 1;
    End(&descendant_);
  }

  internal::Scope middle_{};
  internal::Scope leaf_{};
  internal::Scope late_{};
  Member descendant_{};
  Member late_member_{};
  const bthread_scope_t middle_handle_;
  const bthread_scope_t leaf_handle_;
  int written_ = 0;
  Tally closes_;
};
BTHREAD_MODEL(CancelReachesEveryDescendantOfAChangingTree, 10000);

// One unit or one signal for two waiters. If the member is cancelled, the other must get it.
class CancelledWaiterUsesUpNoUnitOrSignal : public WithScope {
 public:
  void Call(int thread) override {
    if (thread == 0) {
      BecomeMember();
      const int error = Take(true);
      error == 0 ? Give() : ExpectCancelled();
    } else if (thread == 1) {
      Require(Take(false) == 0, "the wait failed");
      Cancel();
    } else {
      if (Choose(2) == 0) scope_.CancelTree(handle_);
      Dawdle();
      Give();
    }
  }

 private:
  void ExpectCancelled() const { Require(CallerIsCancelled(), "cancelled by nobody"); }

  int Take(bool cancellable) {
    if (semaphore_) {
      return cancellable ? bthread_sem_wait_cancellable(&sem_, nullptr) : bthread_sem_wait(&sem_);
    }
    int error = 0;
    bthread_mutex_lock(&mutex_);
    while (units_ == 0 && error == 0) {
      error = cancellable ? bthread_cond_wait_cancellable(&cond_, &mutex_, nullptr)
                          : bthread_cond_wait(&cond_, &mutex_);
    }
    if (error == 0) --units_;
    bthread_mutex_unlock(&mutex_);
    return error;
  }

  void Give() {
    if (semaphore_) return Require(bthread_sem_post(&sem_) == 0, "the post failed");
    bthread_mutex_lock(&mutex_);
    ++units_;
    bthread_mutex_unlock(&mutex_);
    bthread_cond_signal(&cond_);
  }

  const bool semaphore_ = Choose(2) == 0;
  bthread_sem_t sem_{};
  bthread_mutex_t mutex_{};
  bthread_cond_t cond_{};
  int units_ = 0;
};
BTHREAD_MODEL(CancelledWaiterUsesUpNoUnitOrSignal, 15000);

// Two channels of ints, with or without a buffer, and an account of what has gone in and come out.
class WithChannels : public WithScope {
 protected:
  explicit WithChannels(int bthreads) : WithScope(bthreads) {
    for (ChannelState& each : channels_) {
      header_detail::InitChannel(&each, Choose(2), sizeof(int), alignof(int));
    }
  }

  Case Send(int channel, int* value) {
    return Make(Case::Kind::kSend, channel, value, [](Case* send, void* slot) {
      *static_cast<int*>(slot) = std::exchange(*ValueOf(*send), 0);
      return true;
    });
  }
  Case Receive(int channel, int* value) {
    return Make(Case::Kind::kReceive, channel, value, [](Case* receive, void* slot) {
      *ValueOf(*receive) = *static_cast<int*>(slot);
      return true;
    });
  }

  // A send's value is not 0 beforehand, and a receive's is. It changes if and only if it is `done`.
  void Account(Case* operation, int before, bool done) {
    const int after = *ValueOf(*operation);
    Require((after != before) == done, "an operation's effect and its outcome differ");
    in_flight_.Add(before - after);
    Reuse(operation, sizeof *operation);
  }

  Outcome Perform(bool send, int channel, Nanos deadline) {
    const int before = send ? 1 << serial_.Add(1) : 0;
    int value = before;
    Case operation = send ? Send(channel, &value) : Receive(channel, &value);
    const Outcome outcome = header_detail::PerformOne(&operation, deadline);
    Account(&operation, before, outcome == Outcome::kDone);
    return outcome;
  }

  void Conclude() override {
    static Tally* account = nullptr;
    account = &in_flight_;
    for (ChannelState& each : channels_) {
      header_detail::DestroyChannel(&each,
                                    [](void* slot) { account->Add(-*static_cast<int*>(slot)); });
    }
    Require(in_flight_.get() == 0, "a value was lost, or delivered twice");
  }

  std::array<ChannelState, 2> channels_;

 private:
  static int* ValueOf(const Case& operation) { return reinterpret_cast<int*>(operation.value); }

  Case Make(Case::Kind kind, int channel, int* value, Case::Transfer transfer) {
    return {kind, reinterpret_cast<uintptr_t>(&channels_[channel]),
            reinterpret_cast<uintptr_t>(value), transfer};
  }

  Tally serial_;
  Tally in_flight_;
};

// The member and another thread each do two operations, against a cancel and then a close.
class ChannelOperationCompletesOrHasNoEffect : public WithChannels {
 public:
  ChannelOperationCompletesOrHasNoEffect() : WithChannels(1) {}

  void Call(int thread) override {
    if (thread == 2) {
      Cancel();
      Dawdle();
      return header_detail::CloseChannel(&channels_[0]);
    }
    if (thread == 0) BecomeMember();
    for (int i = 0; i < 2; ++i) {
      const bool send = member_sends_ == (thread == 0);
      if (Perform(send, 0, MaybeDeadline()) == Outcome::kCancelled) ExpectCancelled();
    }
  }

 private:
  const bool member_sends_ = Choose(2) == 0;
};
BTHREAD_MODEL(ChannelOperationCompletesOrHasNoEffect, 15000);

// A select on a receive, a send and the end of a bthread. All of them may come, or only one, so a
// wake-up that is missed is a deadlock.
class SelectCompletesExactlyOneCase : public WithChannels {
 public:
  SelectCompletesExactlyOneCase() : WithChannels(2), tid_(task(1)->id()) {}

  void Call(int thread) override {
    if (thread == 0) return Select();
    Dawdle();
    if (thread == 1) {
      if (Comes(kReceiver)) Perform(false, 1, kSomeDeadline);
      if (Comes(kEnd) && task(1)->life.End(kVersion).has_queued_joiners())
        WakeQueuedJoiners(task(1));
    } else {
      if (Comes(kSender)) Perform(true, 0, only_ == kSender ? kNever : kSomeDeadline);
      if (Comes(kCancel)) Cancel();
    }
  }

  void Conclude() override {
    Require(WaitQueue(&task(1)->life).empty(), "a joiner was left in the queue");
    WithChannels::Conclude();
  }

 private:
  enum Event { kSender, kEnd, kCancel, kReceiver };  // The last never comes alone.

  bool Comes(Event event) const { return only_ == event || only_ >= kReceiver; }

  void Select() {
    if (only_ != kSender) BecomeMember();
    constexpr int kValue = 1;
    int in = 0;
    int out = kValue;
    Case receive = Receive(0, &in);
    Case send = Send(1, &out);
    Case join(Case::Kind::kJoin, tid_, 0, nullptr);
    std::array<Case*, 3> cases{&receive, &join, &send};
    Case* chosen = nullptr;
    const Outcome outcome =
        header_detail::PerformAny(cases.data(), Comes(kReceiver) ? 3 : 2,
                                  Comes(kReceiver) ? MaybeDeadline() : kNever, &chosen);
    Require((chosen != nullptr) == (outcome == Outcome::kDone), "the outcome names no case");
    Require(chosen != &join || FindRunningTask(tid_) == nullptr, "the bthread has not ended");
    if (outcome == Outcome::kCancelled) ExpectCancelled();
    Account(&receive, 0, chosen == &receive);
    Account(&send, kValue, chosen == &send);
    Reuse(&join, sizeof join);
  }

  const bthread_t tid_;
  const int only_ = Choose(2 * kReceiver);
};
BTHREAD_MODEL(SelectCompletesExactlyOneCase, 20000);

}  // namespace
}  // namespace bthread::model
