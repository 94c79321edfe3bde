#include "channel/channel.h"

#include <algorithm>
#include <new>

#include "base/check.h"
#include "worker/cancellation.h"

namespace bthread::internal {

// The waiters that a call has claimed. They are resumed when it goes out of scope. A call that is
// done with the channel must unlock it first, since they may destroy it at once.
class Channel::Served {
 public:
  Served() = default;
  BTHREAD_ALWAYS_INLINE ~Served() {
    while (Offer* offer = offers_.PopFront()) offer->waiter->Resume();
  }
  Served(const Served&) = delete;
  Served& operator=(const Served&) = delete;

  // Takes the longest waiter that can still be claimed out of a queue, and drops those ahead of it.
  Offer* ClaimFirst(Offer** queue) {
    while (Offer* offer = *queue) {
      RingRemove(queue, offer);
      offer->queued = false;
      if (!offer->waiter->Claim()) continue;
      offers_.PushBack(offer);
      return offer;
    }
    return nullptr;
  }

 private:
  IntrusiveQueue<Offer> offers_;
};

BTHREAD_ALWAYS_INLINE Outcome Channel::Put(Operation* send) {
  void* slot = values_.Reserve();
  if (BTHREAD_UNLIKELY(slot == nullptr)) return Outcome::kNoMemory;
  if (BTHREAD_UNLIKELY(!send->transfer(send, slot))) return Outcome::kThrew;
  values_.Push();
  return Outcome::kDone;
}

BTHREAD_ALWAYS_INLINE Outcome Channel::Take(Operation* receive) {
  if (BTHREAD_UNLIKELY(!receive->transfer(receive, values_.Front()))) return Outcome::kThrew;
  values_.Pop();
  return Outcome::kDone;
}

// These go round more than once only after a waiter's operation has failed.
void Channel::ServeReceivers(Served* served) {
  while (values_.size() != 0) {
    Offer* receiver = served->ClaimFirst(&receivers_);
    if (receiver == nullptr) return;
    receiver->outcome = Take(receiver->operation);
  }
}

void Channel::ServeSenders(size_t up_to_size, Served* served) {
  while (values_.size() < up_to_size) {
    Offer* sender = served->ClaimFirst(&senders_);
    if (sender == nullptr) return;
    sender->outcome = Put(sender->operation);
  }
}

BTHREAD_ALWAYS_INLINE Outcome Channel::TrySend(Operation* send, Served* served) {
  if (BTHREAD_UNLIKELY(closed_)) return Outcome::kClosed;
  // A rendezvous has no room, so it makes sure of a receiver before it touches the value.
  Offer* partner = nullptr;
  if (values_.size() >= capacity_ && (partner = served->ClaimFirst(&receivers_)) == nullptr) {
    return Outcome::kPending;
  }
  const Outcome outcome = Put(send);
  if (partner != nullptr && outcome == Outcome::kDone) partner->outcome = Take(partner->operation);
  if (receivers_ != nullptr) ServeReceivers(served);
  return outcome;
}

BTHREAD_ALWAYS_INLINE Outcome Channel::TryReceive(Operation* receive, Served* served) {
  if (values_.size() == 0) {
    if (senders_ != nullptr) ServeSenders(1, served);  // A rendezvous.
    if (values_.size() == 0) return closed_ ? Outcome::kClosed : Outcome::kPending;
  }
  const Outcome outcome = Take(receive);
  if (senders_ != nullptr) ServeSenders(capacity_, served);
  return outcome;
}

BTHREAD_ALWAYS_INLINE Outcome Channel::TryLocked(Operation* operation, Served* served) {
  return IsSend(*operation) ? TrySend(operation, served) : TryReceive(operation, served);
}

Outcome Channel::Try(Operation* operation) {
  Served served;
  Lock();
  const Outcome outcome = TryLocked(operation, &served);
  Unlock();
  return outcome;
}

BTHREAD_ALWAYS_INLINE Outcome Channel::TryOrWait(Operation* operation, Nanos deadline) {
  {
    Served served;
    Lock();
    const Outcome outcome = TryLocked(operation, &served);
    if (BTHREAD_LIKELY(outcome != Outcome::kPending) || deadline == kExpired) {
      Unlock();
      return outcome != Outcome::kPending ? outcome : Outcome::kTimedOut;
    }
  }
  return UnlockAndWait(operation, deadline);
}

BTHREAD_NOINLINE Outcome Channel::UnlockAndWait(Operation* operation, Nanos deadline) {
  Waiter waiter(IsSend(*operation) ? WaitReason::kSend : WaitReason::kReceive, this, deadline);
  waiter.AllowCancellation();
  const bool armed = waiter.Arm();
  if (armed) Enqueue(operation, &waiter);
  Unlock();
  if (!armed) return Outcome::kCancelled;
  const WaitResult result = waiter.Wait();
  if (result == WaitResult::kWoken) return Offer::In(operation)->outcome;
  Withdraw(operation);
  return OutcomeOfUnserved(result);
}

bool Channel::SeemsReady(const Operation& operation) const {
  return closed_ || (IsSend(operation) ? values_.size() < capacity_ || receivers_ != nullptr
                                       : values_.size() != 0 || senders_ != nullptr);
}

void Channel::Enqueue(Operation* operation, Waiter* waiter) {
  BTHREAD_CHECK(mutex_.IsLocked() && !closed_);
  BTHREAD_CHECK(IsSend(*operation) ? values_.size() >= capacity_ : values_.size() == 0);
  auto* offer =
      new (Offer::In(operation)) Offer{operation, waiter, Outcome::kPending, true, {}, {}};
  RingPushBack(QueueFor(*operation), offer);
}

void Channel::Withdraw(Operation* operation) {
  Offer* offer = Offer::In(operation);
  Lock();
  if (offer->queued) RingRemove(QueueFor(*operation), offer);
  Unlock();
}

void Channel::Close() {
  Served served;
  Lock();
  closed_ = true;
  for (Offer** queue : {&receivers_, &senders_}) {
    while (Offer* offer = served.ClaimFirst(queue)) offer->outcome = Outcome::kClosed;
  }
  Unlock();
}

bool Channel::IsClosed() {
  Lock();
  const bool closed = closed_;
  Unlock();
  return closed;
}

size_t Channel::Size() {
  Lock();
  const size_t size = values_.size();
  Unlock();
  return size;
}

void Channel::DestroyValues(void (*destroy)(void* slot)) {
  for (; values_.size() != 0; values_.Pop()) destroy(values_.Front());
}

}  // namespace bthread::internal

namespace bthread::header_detail {

using internal::Channel;

static_assert(kDoNotWait == internal::kExpired && kWaitForEver == internal::kNever);

void InitChannel(ChannelState* channel, size_t capacity, size_t value_size,
                 size_t value_alignment) noexcept {
  new (Channel::From(channel)) Channel(capacity, value_size, value_alignment);
}

void DestroyChannel(ChannelState* channel, void (*destroy_value)(void* slot)) noexcept {
  Channel::From(channel)->DestroyValues(destroy_value);
  Channel::From(channel)->~Channel();
}

void CloseChannel(ChannelState* channel) noexcept { Channel::From(channel)->Close(); }

bool ChannelIsClosed(ChannelState* channel) noexcept { return Channel::From(channel)->IsClosed(); }

size_t ChannelSize(ChannelState* channel) noexcept { return Channel::From(channel)->Size(); }

Outcome PerformOne(Operation* operation, Deadline deadline) noexcept {
  while (!internal::RefuseIfCancelled()) {
    const Outcome outcome = Channel::Of(*operation)->TryOrWait(operation, deadline);
    if (BTHREAD_UNLIKELY(outcome == Outcome::kPending)) continue;
    internal::SpendBudget();  // Whatever the outcome, so that a loop which polls gives way too.
    return outcome;
  }
  return Outcome::kCancelled;
}

}  // namespace bthread::header_detail
