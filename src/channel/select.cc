// select: the first of several sends, receives and ends of bthreads.
//
// It tries the operations in a random order, each under its own channel's lock alone. If none is
// ready, it locks all of the channels, in order of address, looks once more and leaves an offer in
// each. The offers share one Waiter, so only one of them can be claimed. Values are never moved
// while several locks are held, and so the user's code cannot upset the order of locking.

#include <algorithm>
#include <new>
#include <utility>

#include "channel/channel.h"
#include "channel/random.h"
#include "sync/join.h"
#include "sync/wait_queue.h"
#include "task/task_table.h"
#include "worker/cancellation.h"

namespace bthread::internal {
namespace {

bool IsJoin(const Operation* operation) { return operation->kind == Operation::Kind::kJoin; }

bool HasEnded(const Operation* join) { return FindRunningTask(join->object) == nullptr; }

// A select's place among the joiners of a bthread. It lives in the operation's scratch space.
struct Joiner {
  static Joiner* In(Operation* join) { return Unwrap<Joiner>(&join->scratch); }

  explicit Joiner(Waiter* principal) : stand_in(principal) {}

  QueuedWaiter stand_in;
  bool entered = false;
};

class Selection {
 public:
  Selection(Operation** operations, size_t count, Operation** chosen)
      : begin_(operations), end_(operations + count), chosen_(chosen) {}

  Outcome Run(Nanos deadline) {
    while (!RefuseIfCancelled()) {
      Outcome outcome = TryEach();
      if (outcome == Outcome::kPending) outcome = Wait(deadline);
      if (outcome == Outcome::kPending) continue;
      SpendBudget();  // As in PerformOne().
      return outcome;
    }
    return Outcome::kCancelled;
  }

 private:
  // Shuffles as it goes, so every order is as likely as any other. Taking turns would be cheaper,
  // but could fall in step with the program and starve a case.
  Outcome TryEach() {
    for (Operation** each = begin_; each != end_; ++each) {
      Operation** place = end_ - each > 1 ? each + RandomBelow(end_ - each) : each;
      Operation* operation = std::exchange(*place, *each);
      *each = operation;
      if (const Outcome outcome = Try(operation); outcome != Outcome::kPending) {
        *chosen_ = operation;
        return outcome;
      }
    }
    return Outcome::kPending;
  }

  static Outcome Try(Operation* operation) {
    if (!IsJoin(operation)) return Channel::Of(*operation)->Try(operation);
    return HasEnded(operation) ? Outcome::kDone : Outcome::kPending;
  }

  // Gives kPending if the operations are to be tried again.
  BTHREAD_NOINLINE Outcome Wait(Nanos deadline) {
    std::sort(begin_, end_, [](const Operation* a, const Operation* b) {
      return std::pair(IsJoin(a), a->object) < std::pair(IsJoin(b), b->object);
    });
    joins_ = std::find_if(begin_, end_, IsJoin);
    ForEachChannel(&Channel::Lock);
    const bool ready = std::any_of(begin_, end_, [](const Operation* each) {
      return IsJoin(each) ? HasEnded(each) : Channel::Of(*each)->SeemsReady(*each);
    });
    if (!ready && deadline != kExpired) return UnlockAndWait(deadline);
    ForEachChannel(&Channel::Unlock);
    return ready ? Outcome::kPending : Outcome::kTimedOut;
  }

  Outcome UnlockAndWait(Nanos deadline) {
    Waiter waiter(WaitReason::kSelect, nullptr, deadline);  // After the locks, which may park.
    waiter.AllowCancellation();
    waiter.ExpectRivalWakers();
    const bool armed = waiter.Arm();
    for (Operation** each = begin_; armed && each != joins_; ++each) {
      Channel::Of(**each)->Enqueue(*each, &waiter);
    }
    ForEachChannel(&Channel::Unlock);
    if (!armed) return Outcome::kCancelled;
    // If a bthread has ended since the last look, the select wakes itself, unless another has.
    const WaitResult result =
        !EnterJoins(&waiter) && waiter.Claim() ? WaitResult::kWoken : waiter.Wait();
    const Outcome outcome = LeaveAll();
    return result == WaitResult::kWoken ? outcome : OutcomeOfUnserved(result);
  }

  // False if any of the bthreads has ended.
  bool EnterJoins(Waiter* waiter) {
    bool all_running = true;
    for (Operation** each = joins_; each != end_; ++each) {
      auto* joiner = new (Joiner::In(*each)) Joiner(waiter);
      joiner->entered = QueueForEnd((*each)->object, &joiner->stand_in);
      all_running &= joiner->entered;
    }
    return all_running;
  }

  // Returns the outcome of the offer that was completed, if one was. The end of a bthread completes
  // nothing: the next try finds it.
  Outcome LeaveAll() {
    Outcome outcome = Outcome::kPending;
    for (Operation** each = begin_; each != end_; ++each) {
      if (IsJoin(*each)) {
        if (Joiner::In(*each)->entered) WaitQueue::Leave(&Joiner::In(*each)->stand_in);
      } else if (Offer::In(*each)->outcome != Outcome::kPending) {
        outcome = Offer::In(*each)->outcome;
        *chosen_ = *each;
      } else {
        Channel::Of(**each)->Withdraw(*each);
      }
    }
    return outcome;
  }

  // Once for each channel, however many cases name it.
  void ForEachChannel(void (Channel::*action)()) const {
    for (Operation** each = begin_; each != joins_; ++each) {
      if (each == begin_ || each[-1]->object != (*each)->object) (Channel::Of(**each)->*action)();
    }
  }

  Operation** const begin_;
  Operation** const end_;
  Operation** joins_ = nullptr;  // Where they begin, once the operations are sorted.
  Operation** const chosen_;
};

}  // namespace
}  // namespace bthread::internal

namespace bthread::header_detail {

Outcome PerformAny(Operation** operations, size_t count, Deadline deadline,
                   Operation** chosen) noexcept {
  return internal::Selection(operations, count, chosen).Run(deadline);
}

}  // namespace bthread::header_detail
