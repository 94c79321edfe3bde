#include "io/retries.h"

#include <algorithm>
#include <array>
#include <utility>

#include "io/await.h"
#include "io/system_poll.h"

namespace bthread::internal {

int Retries::AwaitChance(Nanos deadline) {
  if (std::exchange(has_waited_, true)) {
    const bool was_ready = std::exchange(found_, Look()) != 0;
    if (found_ != 0) return was_ready ? Nap(deadline) : 0;
    if (Now() >= deadline) return ETIMEDOUT;
  }
  const int result = AwaitAny(interests_, count_, deadline);
  // For want of descriptors or memory a call fails only if it really has to wait.
  const bool shortage = result > 0 && result != ETIMEDOUT && result != EBADF && result != ECANCELED;
  return result == ETIMEDOUT || (shortage && Look() != 0) ? 0 : result;
}

int Retries::Nap(Nanos deadline) {
  constexpr Nanos kLongestNap = 20 * kMillisecond;
  const Nanos now = Now();
  if (now >= deadline) return ETIMEDOUT;
  nap_ = std::min(2 * nap_, kLongestNap);
  const int result =
      AwaitAny(interests_, count_, std::min(now + nap_, deadline), EndedBy::kClosing);
  return result == ETIMEDOUT ? 0 : result;
}

uint32_t Retries::Look() const {
  constexpr size_t kBatch = 32;
  uint32_t found = 0;
  for (size_t first = 0; first < count_ && found == 0; first += kBatch) {
    std::array<pollfd, kBatch> requests;
    const size_t count = std::min(kBatch, count_ - first);
    for (size_t i = 0; i < count; ++i) {
      requests[i] = PollRequest(interests_[first + i].fd, interests_[first + i].events);
    }
    PollUntil(requests.data(), count, kExpired);
    for (size_t i = 0; i < count; ++i) found |= EventsFound(requests[i]);
  }
  return found;
}

}  // namespace bthread::internal
