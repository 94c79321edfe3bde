#include "channel/random.h"

#include <cstdint>

#include "base/clock.h"
#include "base/compiler.h"

namespace bthread::internal {

// A linear congruential generator, of which only the high bits are good enough to use.
BTHREAD_NOINLINE size_t RandomBelow(size_t count) {
  static BTHREAD_THREAD_LOCAL uint64_t state = 0;
  BTHREAD_READS_THREAD_STATE();
  if (BTHREAD_UNLIKELY(state == 0)) state = static_cast<uint64_t>(Now());
  state = state * 0x9e3779b97f4a7c15U + 0x2545f4914f6cdd1dU;
  return (state >> 32) * count >> 32;
}

}  // namespace bthread::internal
