#include "base/lifecycle.h"

#include <pthread.h>

#include <array>

#include "base/atomic.h"
#include "base/log.h"

namespace bthread::internal {
namespace {

// A set that only grows. It has no lock, so that a fork cannot find one held.
template <typename Function>
class Handlers {
 public:
  void Add(Function* handler) {
    for (Atomic<Function*>& entry : entries_) {
      Function* found = nullptr;
      // Release: what the subscriber set up is visible to ForEach().
      if (entry.compare_exchange_strong(found, handler, memory_order_acq_rel)) return;
      if (found == handler) return;
    }
    Die("too many lifecycle handlers");
  }

  template <typename Visitor>
  void ForEach(Visitor visit) const {
    for (const Atomic<Function*>& entry : entries_) {
      if (Function* handler = entry.load(memory_order_acquire)) visit(handler);
    }
  }

 private:
  std::array<Atomic<Function*>, 256> entries_{};
};

Handlers<void()> g_fork_handlers;
Handlers<void()> g_stop_handlers;
Handlers<bool()> g_trim_handlers;

void ResetInChild() {
  g_world_stopped.store(false, memory_order_relaxed);
  g_fork_handlers.ForEach([](void (*reset)()) { reset(); });
}

// Child handlers run in the order of registration. Coming first lets the program's own use
// bthreads, and leaves no moment at which a fork could miss the registration.
__attribute__((constructor(101))) void RegisterWithLibc() {
  pthread_atfork(nullptr, nullptr, ResetInChild);
}

}  // namespace

Atomic<bool> g_world_stopped{false};

void AtForkInChild(void (*reset)()) { g_fork_handlers.Add(reset); }
void AtStopWorld(void (*stop)()) { g_stop_handlers.Add(stop); }
void AtHousekeeping(bool (*trim)()) { g_trim_handlers.Add(trim); }

bool MarkWorldStopped() { return !g_world_stopped.exchange(true, memory_order_seq_cst); }

void RunStopWorldHandlers() {
  // A layer that subscribes and then reads WorldStopped() either is stopped here or sees the flag.
  FullFence();
  g_stop_handlers.ForEach([](void (*stop)()) { stop(); });
}

bool RunHousekeeping() {
  bool more = false;
  g_trim_handlers.ForEach([&](bool (*trim)()) { more |= trim(); });
  return more;
}

}  // namespace bthread::internal
