#include "io/descriptor.h"

#include "io/system_poll.h"

namespace bthread::internal {

Wakeups::~Wakeups() {
  if (waits_.empty()) return;
  while (DescriptorWait* wait = waits_.PopFront()) wait->Resume();
  if (TaskGroup* group = TaskGroup::Current()) group->Flush();
}

uint64_t Descriptor::Join(Interest* interest, DescriptorWait* wait) {
  const SpinGuard guard(lock_);
  interest->wait = wait;
  interest->ticket = ++last_ticket_;
  interest->ring = &served_;
  RingPushBack(&served_, interest);
  return last_ticket_;
}

void Descriptor::JoinAsBystander(Interest* interest, DescriptorWait* wait) {
  const SpinGuard guard(lock_);
  interest->wait = wait;
  interest->ring = &bystanders_;
  RingPushBack(&bystanders_, interest);
}

void Descriptor::Leave(Interest* interest) {
  const SpinGuard guard(lock_);
  if (interest->ring != nullptr) Unlink(interest);
}

void Descriptor::Report(uint32_t events, uint64_t ticket, Wakeups* wakeups) {
  const SpinGuard guard(lock_);
  const bool invalid = (events & POLLNVAL) != 0;
  EndMatching(invalid ? kAllEvents : events, ticket, invalid ? EBADF : 0, wakeups);
}

void Descriptor::Watch(PolledFd fd, uint64_t ticket, Wakeups* wakeups) {
  const SpinGuard guard(lock_);
  const uint64_t covered = armed_events_ != 0 ? armed_ticket_ : 0;
  if (ticket <= covered || !HasInterestUpTo(ticket)) return;
  Arm(fd, armed_events_ | EventsWantedAfter(covered), wakeups);
}

void Descriptor::OnEvent(PolledFd fd, uint32_t events, uint32_t stamp, Wakeups* wakeups) {
  const SpinGuard guard(lock_);
  // An old stamp can be ignored: on being armed again, the kernel looked afresh, and it will report
  // again whatever still holds.
  if (armed_events_ == 0 || stamp != static_cast<uint32_t>(armed_ticket_)) return;
  EndMatching(events, armed_ticket_, 0, wakeups);
  if (HasInterestUpTo(armed_ticket_)) {
    Arm(fd, EventsWantedAfter(0), wakeups);
  } else {
    armed_events_ = 0;
  }
}

void Descriptor::EndAll(int result, Wakeups* wakeups) {
  const SpinGuard guard(lock_);
  if (result == DescriptorWait::kClosed) closings_.store(closings() + 1, memory_order_relaxed);
  while (served_ != nullptr) End(served_, result, wakeups);
  while (bystanders_ != nullptr) End(bystanders_, result, wakeups);
  in_poller_ = false;
}

size_t Descriptor::CountInterests() {
  const SpinGuard guard(lock_);
  size_t count = 0;
  for (const Interest* first : {served_, bystanders_}) {
    for (const Interest* each = first; each != nullptr; ++count) {
      each = RingNext(first, each);
    }
  }
  return count;
}

bool Descriptor::IsWatched() {
  const SpinGuard guard(lock_);
  return armed_events_ != 0;
}

// What the interests with later tickets wait for. There must be at least one interest.
uint32_t Descriptor::EventsWantedAfter(uint64_t ticket) const {
  uint32_t events = 0;
  for (const Interest* each = served_->prev; each->ticket > ticket; each = each->prev) {
    events |= each->events;
    if (each == served_) break;
  }
  return events;
}

void Descriptor::Unlink(Interest* interest) {
  RingRemove(interest->ring, interest);
  interest->ring = nullptr;
  if (served_ == nullptr) armed_events_ = 0;
}

void Descriptor::End(Interest* interest, int result, Wakeups* wakeups) {
  Unlink(interest);
  if (interest->wait->Claim(result)) wakeups->Add(interest->wait);
}

void Descriptor::EndMatching(uint32_t events, uint64_t ticket, int result, Wakeups* wakeups) {
  for (Interest* each = served_; each != nullptr && each->ticket <= ticket;) {
    Interest* next = RingNext(served_, each);
    if (((each->events | kFailureEvents) & events) != 0) End(each, result, wakeups);
    each = next;
  }
}

void Descriptor::Arm(PolledFd fd, uint32_t events, Wakeups* wakeups) {
  const int error = ArmPoller(fd, events, static_cast<uint32_t>(last_ticket_), in_poller_);
  in_poller_ = error == 0;
  if (error == 0) {
    armed_events_ = events;
    armed_ticket_ = last_ticket_;
    return;
  }
  armed_events_ = 0;
  const bool never_changes = error == EPERM;  // Such as a regular file.
  EndMatching(never_changes ? kRegularFileEvents : kAllEvents, last_ticket_,
              never_changes ? 0 : error, wakeups);
}

}  // namespace bthread::internal
