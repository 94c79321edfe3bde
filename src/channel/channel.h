// The channel behind bthread::Channel<T>.
//
// Whoever makes a waiting operation possible completes it: it claims the waiter, moves the value,
// and only then resumes it. So waiters are served in order, a woken one need not come back for the
// lock, and one that a time-out or a cancellation has claimed has had no effect. It follows that
// receivers wait only while the buffer is empty, and senders only while it is full.
//
// Every value passes through a slot of the buffer, even at a rendezvous. Then an exception belongs
// clearly to the send or to the receive, and a value whose receiver throws stays for the next one.
// The lock is a Mutex and no spin lock, since moving a value runs the user's code, which may park.
#pragma once

#include <bthread/channel_core.h>

#include <cstddef>

#include "base/compiler.h"
#include "base/intrusive_list.h"
#include "base/opaque.h"
#include "channel/value_queue.h"
#include "sync/mutex.h"
#include "worker/waiter.h"

namespace bthread::internal {

using header_detail::Operation;
using header_detail::Outcome;

// A send or a receive that waits. It lives in the operation's scratch space.
struct Offer {
  static Offer* In(Operation* operation) { return Unwrap<Offer>(&operation->scratch); }

  Operation* operation;
  Waiter* waiter;  // The offers of a select share one.
  // Set by the winner of the waiter's claim, in the offer that it took. It stays kPending if that
  // could not be completed after all, and the waiter must try again.
  Outcome outcome;

  // Guarded by the channel's lock.
  bool queued;
  Offer* next;
  Offer* prev;
};

class Channel {
 public:
  Channel(size_t capacity, size_t value_size, size_t value_alignment)
      : capacity_(capacity), values_(capacity, value_size, value_alignment) {}

  static Channel* From(header_detail::ChannelState* state) { return Unwrap<Channel>(state); }
  static Channel* Of(const Operation& operation) {
    return From(reinterpret_cast<header_detail::ChannelState*>(operation.object));
  }

  // Each of these takes the lock, and so may park.

  // Completes a send or a receive if that needs no wait; otherwise gives kPending.
  Outcome Try(Operation* operation);
  // The same, but it waits. Then kPending means that it was woken for nothing.
  Outcome TryOrWait(Operation* operation, Nanos deadline);
  // Takes back an offer that may still be queued. Until then others may try to claim its waiter, so
  // the wait for the lock must have no deadline: with one, it would arm the same word.
  void Withdraw(Operation* operation);
  void Close();
  bool IsClosed();
  size_t Size();

  // For a select, which locks all of its channels so as to wait on them from one instant.
  void Lock() { mutex_.Lock(); }
  void Unlock() { mutex_.Unlock(); }
  // Under the lock. It may be true for nothing, because of a waiter that has yet to withdraw.
  bool SeemsReady(const Operation& operation) const;
  // Under the lock, with a waiter that is armed.
  void Enqueue(Operation* operation, Waiter* waiter);

  // For the channel's last user.
  void DestroyValues(void (*destroy)(void* slot));

 private:
  class Served;

  static bool IsSend(const Operation& operation) {
    return operation.kind == Operation::Kind::kSend;
  }
  Offer** QueueFor(const Operation& operation) {
    return IsSend(operation) ? &senders_ : &receivers_;
  }

  Outcome TryLocked(Operation* operation, Served* served);
  Outcome TrySend(Operation* send, Served* served);
  Outcome TryReceive(Operation* receive, Served* served);
  Outcome UnlockAndWait(Operation* operation, Nanos deadline);
  Outcome Put(Operation* send);
  Outcome Take(Operation* receive);
  void ServeReceivers(Served* served);
  void ServeSenders(size_t up_to_size, Served* served);

  Mutex mutex_{};  // Guards the rest.
  Offer* senders_ = nullptr;
  Offer* receivers_ = nullptr;
  bool closed_ = false;
  const size_t capacity_;
  ValueQueue values_;
};

// What a wait that nobody has completed gives.
inline Outcome OutcomeOfUnserved(WaitResult result) {
  return result == WaitResult::kCancelled ? Outcome::kCancelled : Outcome::kTimedOut;
}

}  // namespace bthread::internal
