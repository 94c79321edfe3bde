// The signals that wait for one thread, kept as the kernel would keep them.
#pragma once

#include <csignal>

#include "base/atomic.h"
#include "base/signal_set.h"

namespace bthread::internal {

// All-zero bytes are an empty one. A change needs its owner's lock and every signal blocked, and is
// safe in a handler.
class PendingSignals {
 public:
  SignalSet signals() const { return signals_.get(); }

  // A real-time signal queues, and any other merges with one that is there. False if there is no
  // memory.
  bool Add(const siginfo_t& info);

  // Takes the oldest of the lowest-numbered signal among `wanted`. False if there is none.
  bool Take(SignalSet wanted, siginfo_t* info);

  struct Entry;

 private:
  Relaxed<SignalSet> signals_;
  Entry* first_;
};

}  // namespace bthread::internal
