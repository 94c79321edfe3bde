#include "sched/hooks.h"
namespace bthread::internal {
void PollFreshDescriptors(FreshDescriptorWaits*, bool) {}
bool WatchingDescriptors() { return false; }
void PollWatchedDescriptors() {}
void BlockInPoller(Nanos) {}
void DeliverPollerEvents() {}
void InterruptPoller() {}
}  // namespace bthread::internal
