#pragma once

#include <cstdint>

namespace bthread::internal {

// Why a bthread is not running. Apart from IsLockWait(), it is only for dumps and traces.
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
  kScope,
  kSend,
  kReceive,
  kSelect,
  kDisk,
  kSignal,
};

// Whether others may be queued behind such a waiter, unable to move until it has run.
inline bool IsLockWait(WaitReason reason) {
  return reason == WaitReason::kMutex || reason == WaitReason::kReadLock ||
         reason == WaitReason::kWriteLock || reason == WaitReason::kSemaphore ||
         reason == WaitReason::kId;
}

}  // namespace bthread::internal
