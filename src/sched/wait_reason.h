#pragma once

#include <cstdint>

namespace bthread::internal {

// Why a bthread is not running. It is for dumps and traces; the scheduler never acts on it.
enum class WaitReason : uint8_t {
  kNone,  // Running, or not yet started.
  kYield,
  kDisplaced,  // By an urgent start.
  kStack,      // Accepted, but there is no stack for it yet.
  kSleep,
  kJoin,
  kButex,
  kMutex,
  kCondition,
  kReadLock,
  kWriteLock,
  kSemaphore,
  kBarrier,
  kOnce,
  kCountdown,
  kId,
  kExecutionQueue,
  kDescriptor,
  kBlockingCall,
};

}  // namespace bthread::internal
