#include "sync/wait_queue.h"

namespace bthread::internal {

size_t WaitQueue::WakeUpTo(size_t limit) {
  size_t woken = 0;
  while (woken < limit && WakeOne() != nullptr) ++woken;
  return woken;
}

void WaitQueue::ResumeMany(IntrusiveQueue<QueuedWaiter> woken, Signal signal) {
  // The first signal gets a thief going, and the last makes sure of the rest.
  woken.PopFront()->Resume(signal);
  while (QueuedWaiter* waiter = woken.PopFront()) waiter->Resume(Signal::kLater);
  TaskGroup* group = TaskGroup::Current();
  if (group != nullptr && signal == Signal::kNow) group->Flush();
}

void WaitQueue::Leave(QueuedWaiter* waiter) {
  for (;;) {
    const void* address = waiter->address.get();
    WaitShard* shard = WaitShard::Of(address);
    const SpinGuard guard(shard->lock());
    if (waiter->address.get() != address) continue;  // Requeued meanwhile.
    if (waiter->queued) shard->Remove(shard->Find(address), waiter);
    return;
  }
}

size_t WaitQueue::Requeue(const void* from, const void* to) {
  WaitShard* source = WaitShard::Of(from);
  WaitShard* target = WaitShard::Of(to);
  // The one place where two shards are locked, lower address first.
  if (target < source) target->lock().lock();
  WaitQueue queue(from);
  if (target > source) target->lock().lock();

  const size_t woken = queue.WakeUpTo(1);
  while (QueuedWaiter* waiter = from == to ? nullptr : queue.front()) {
    source->Remove(source->Find(from), waiter);
    target->Insert(to, waiter, false);
  }
  if (target != source) target->lock().unlock();
  return woken;
}

}  // namespace bthread::internal
