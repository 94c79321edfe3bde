// bthread_once. The word changes only under the lock of the queue at its address.

#include <bthread/bthread.h>

#include "base/lifecycle.h"
#include "base/opaque.h"
#include "sync/wait_queue.h"

namespace bthread::internal {
namespace {

using Word = Atomic<uint32_t>;

constexpr uint32_t kNotRun = 0;
constexpr uint32_t kDone = 1;
// The word while a routine runs. Each fork changes it, so that a child does not wait for a thread
// that it does not have, and runs the routine itself.
uint32_t g_running = 2;

BTHREAD_AT_LOAD void Subscribe() {
  AtForkInChild([] { ++g_running; });
}

// Parks while another caller runs the routine. True if it is then this caller's turn.
bool TakeTurn(Word* word) {
  for (;;) {
    QueuedWaiter waiter(WaitReason::kOnce, word);
    WaitQueue queue(word);
    const uint32_t state = word->load(memory_order_relaxed);
    if (state == kDone) return false;
    if (state != g_running) {
      word->store(g_running, memory_order_relaxed);
      return true;
    }
    queue.Wait(&waiter);
  }
}

// Ends a turn however the routine is left: by returning, an exception or bthread_exit().
struct Turn {
  ~Turn() {
    WaitQueue queue(word);
    word->store(outcome, memory_order_release);  // Pairs with the acquire in bthread_once().
    queue.WakeAll();
  }

  Word* word;
  uint32_t outcome;
};

BTHREAD_NOINLINE void RunOrWait(Word* word, void (*routine)()) {
  if (!TakeTurn(word)) return;
  Turn turn{word, kNotRun};
  routine();
  turn.outcome = kDone;
}

}  // namespace
}  // namespace bthread::internal

using namespace bthread::internal;

int bthread_once(bthread_once_t* once, void (*routine)()) {
  if (once == nullptr || routine == nullptr) return EINVAL;
  Word* word = Unwrap<Word>(once);
  if (BTHREAD_UNLIKELY(word->load(memory_order_acquire) != kDone)) RunOrWait(word, routine);
  return 0;
}
