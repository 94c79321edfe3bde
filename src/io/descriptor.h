// Who waits on one descriptor number, and what the poller has been told about it.
//
// News of readiness is always a little old when it arrives: the wait that it was for may have
// ended, and the number may even name another file. So each interest takes a ticket as it joins,
// each question to the kernel carries the last ticket that it speaks for, and the answer wakes no
// later one. That is also why nothing is ever withdrawn from a fresh list or from epoll: a leftover
// is answered once, to nobody.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>

#include "base/atomic.h"
#include "base/intrusive_list.h"
#include "base/spin_lock.h"
#include "io/doorbell.h"
#include "io/poller.h"
#include "worker/waiter.h"

namespace bthread::internal {

class Descriptor;
class DescriptorWait;

// One call's stake in one descriptor.
struct Interest {
  // Whether bthread_close() has had the number since Attach(). A call that is already woken is in
  // no ring, and by the time it runs the number may name another file.
  bool closed() const;

  int fd = -1;
  uint32_t events = 0;

  // Set by Attach().
  Descriptor* descriptor = nullptr;
  uint32_t closings = 0;

  // The rest is guarded by that descriptor's lock.
  DescriptorWait* wait = nullptr;
  uint64_t ticket = 0;
  Interest** ring = nullptr;  // Null once it has left.
  Interest* next = nullptr;
  Interest* prev = nullptr;
};

// A wait on one or more descriptors, as those who may end it see it.
class DescriptorWait {
 public:
  // Results, beside 0 and the kernel's error numbers.
  static constexpr int kClosed = -1;     // By bthread_close().
  static constexpr int kLookAgain = -2;  // It began while bthread_close() was at work.

  // `fd` is only for dumps to show. A thread that polls for itself passes its doorbell.
  DescriptorWait(int fd, Nanos deadline, const Doorbell* doorbell = nullptr)
      : waiter_(WaitReason::kDescriptor, AsObject(fd), deadline), doorbell_(doorbell) {
    waiter_.AllowCancellation();
    armed_ = waiter_.Arm();
  }

  static const void* AsObject(int fd) { return reinterpret_cast<const void*>(intptr_t{fd}); }

  // ---- For the waiter ----

  // If not, the caller is cancelled, and must neither join a descriptor nor wait.
  bool armed() const { return armed_; }
  bool claimed() const { return claimed_.load(memory_order_relaxed); }
  int Wait() {
    const WaitResult result = waiter_.Wait();
    return result == WaitResult::kWoken ? result_ : ErrorOf(result);
  }
  // For a thread that has polled for itself, and left every descriptor. False if someone else has
  // ended the wait, and Wait() must follow.
  bool Withdraw() { return !claimed() && waiter_.Claim(); }

  // ---- For others, under the lock of the interest's descriptor ----

  // True for the one caller that must then Resume() it.
  bool Claim(int result) {
    // Relaxed: it only picks a winner among descriptors, and Resume() publishes what that writes.
    if (claimed_.exchange(true, memory_order_relaxed) || !waiter_.Claim()) return false;
    result_ = result;
    if (doorbell_ != nullptr) doorbell_->Ring();
    return true;
  }

  // ---- For the winner ----

  void Resume() { waiter_.Resume(Signal::kLater); }
  DescriptorWait* next = nullptr;

 private:
  Waiter waiter_;
  const Doorbell* const doorbell_;
  Atomic<bool> claimed_{false};
  bool armed_;
  int result_ = 0;
};

// Collects the wake-ups that are decided under descriptors' locks, and makes them as one batch when
// it goes out of scope.
class Wakeups {
 public:
  Wakeups() = default;
  ~Wakeups();
  Wakeups(const Wakeups&) = delete;
  Wakeups& operator=(const Wakeups&) = delete;

  void Add(DescriptorWait* wait) { waits_.PushBack(wait); }

 private:
  IntrusiveQueue<DescriptorWait> waits_;
};

class Descriptor {
 public:
  // Joins those that Report() and Watch() serve, and returns the interest's ticket.
  uint64_t Join(Interest* interest, DescriptorWait* wait);
  // Joins those that only EndAll() concerns.
  void JoinAsBystander(Interest* interest, DescriptorWait* wait);
  // Afterwards nobody can claim the wait through this interest.
  void Leave(Interest* interest);

  // Takes what a poll() found that began after `ticket` was issued.
  void Report(uint32_t events, uint64_t ticket, Wakeups* wakeups);

  // Has the poller watch for the interests up to `ticket`, or ends them with the reason why not.
  void Watch(PolledFd fd, uint64_t ticket, Wakeups* wakeups);
  // Takes an event from the poller.
  void OnEvent(PolledFd fd, uint32_t events, uint32_t stamp, Wakeups* wakeups);

  // For bthread_close().
  void EndAll(int result, Wakeups* wakeups);
  // How often that has been called with kClosed. Relaxed: whatever lets a caller run after the
  // closing, a wake-up or the program's own locks, also shows it the new count.
  uint32_t closings() const { return closings_.load(memory_order_relaxed); }

  // For tests, which cannot otherwise tell when a wait has begun, or has reached the poller.
  size_t CountInterests();
  bool IsWatched();

 private:
  bool HasInterestUpTo(uint64_t ticket) const {
    return served_ != nullptr && served_->ticket <= ticket;
  }
  uint32_t EventsWantedAfter(uint64_t ticket) const;
  void Unlink(Interest* interest);
  void End(Interest* interest, int result, Wakeups* wakeups);
  void EndMatching(uint32_t events, uint64_t ticket, int result, Wakeups* wakeups);
  void Arm(PolledFd fd, uint32_t events, Wakeups* wakeups);

  SpinLock lock_;           // Guards the rest, and orders the calls of epoll_ctl().
  bool in_poller_ = false;  // A guess at whether epoll knows the file. Wrong costs a system call.
  Atomic<uint32_t> closings_{0};
  uint32_t armed_events_ = 0;  // Not 0 while an event is to come from the poller.
  uint64_t armed_ticket_ = 0;  // The last interest that the event will speak for.
  uint64_t last_ticket_ = 0;
  Interest* served_ = nullptr;  // In order of ticket.
  Interest* bystanders_ = nullptr;
};

inline bool Interest::closed() const {
  return descriptor != nullptr && descriptor->closings() != closings;
}

inline bool AnyClosed(const Interest* interests, size_t count) {
  return std::any_of(interests, interests + count, [](auto& each) { return each.closed(); });
}

}  // namespace bthread::internal
