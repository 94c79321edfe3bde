// The scheduler's calls into io/, which are bound at link time. Each pool has a poller of its own,
// which is an epoll.
#pragma once

#include <cstdint>

#include "base/atomic.h"
#include "base/clock.h"

namespace bthread::internal {

// A worker's descriptor waits that the poller has not been told about yet: most end soon, and one
// poll() for a batch is cheaper than an epoll_ctl() for each.
struct FreshDescriptorWaits {
  explicit FreshDescriptorWaits(int its_tag) : tag(its_tag) {}

  bool empty() const { return unpolled_since.get() == kNever; }

  const int tag;
  Relaxed<Nanos> unpolled_since{kNever};  // Kept by io/. kNever while there are none.
  Atomic<void*> state{nullptr};           // Belongs to io/.
};

// Resumes those that are ready, and never blocks. With `hand_over` the rest go to the poller, as
// they may anyway when they have been polled a few times. Without it the caller must be a worker of
// the same pool, and they move to its own list.
void PollFreshDescriptors(FreshDescriptorWaits* waits, bool hand_over);

// The rest need the pool's poller to be open: see Scheduler::NotePollerOpen().

// Resumes the waiters that the poller finds ready, and never blocks. Any thread may call it.
void PollWatchedDescriptors(int tag);

// For the worker that has the poller's seat. The first blocks until there is an event, an
// InterruptPoller() or the deadline, and resumes nobody. The second then resumes those it found.
void BlockInPoller(int tag, Nanos deadline);
void DeliverPollerEvents(int tag);

// Ends the current or the next BlockInPoller().
void InterruptPoller(int tag);

}  // namespace bthread::internal
