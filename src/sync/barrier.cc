// Barriers. The last to arrive resets the object before anyone is resumed, and nobody touches it on
// the way out, so it may be reused or freed as soon as any waiter has returned.

#include <bthread/bthread.h>

#include <climits>

#include "base/opaque.h"
#include "sync/wait_queue.h"

namespace bthread::internal {
namespace {

// Guarded by the lock of the queue at its address.
struct Barrier {
  uint32_t parties;  // 0 before init and after destroy.
  uint32_t arrived;
};

}  // namespace
}  // namespace bthread::internal

using namespace bthread::internal;

int bthread_barrier_init(bthread_barrier_t* barrier, const bthread_barrierattr_t* /*attr*/,
                         unsigned count) {
  if (barrier == nullptr || count == 0 || count > INT_MAX) return EINVAL;
  *Unwrap<Barrier>(barrier) = {count, 0};
  return 0;
}

int bthread_barrier_destroy(bthread_barrier_t* barrier) {
  if (barrier == nullptr) return EINVAL;
  auto* state = Unwrap<Barrier>(barrier);
  const WaitQueue queue(barrier);
  if (!queue.empty()) return EBUSY;
  *state = {};
  return 0;
}

int bthread_barrier_wait(bthread_barrier_t* barrier) {
  if (barrier == nullptr) return EINVAL;
  auto* state = Unwrap<Barrier>(barrier);
  QueuedWaiter waiter(WaitReason::kBarrier, barrier);
  WaitQueue queue(barrier);
  if (state->parties == 0) return EINVAL;
  if (++state->arrived < state->parties) {
    queue.Wait(&waiter);
    return 0;
  }
  state->arrived = 0;
  queue.WakeAll();
  return BTHREAD_BARRIER_SERIAL_THREAD;
}
