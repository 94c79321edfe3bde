#include "debug/switch_watch.h"

#include "base/lifecycle.h"
#include "worker/switch_observers.h"

namespace bthread::internal {
namespace {

BTHREAD_AT_LOAD void Subscribe() {
  // This also clears the monitor's part of the word, rightly: the child has no monitor yet.
  AtForkInChild([] { g_observe_switches.store(0, memory_order_relaxed); });
}

}  // namespace

void BeginWatchingSwitches() { g_observe_switches.fetch_add(1, memory_order_seq_cst); }

void EndWatchingSwitches() { g_observe_switches.fetch_sub(1, memory_order_seq_cst); }

}  // namespace bthread::internal
