// What the tests of scopes and channels share.
#pragma once

#include <bthread/scope.h>

#include <chrono>
#include <cstdint>

#include "support/test_support.h"

namespace bthread::test {

inline constexpr std::chrono::hours kAnHour{1};

// Returns what bthread_cancelled() then says.
inline int SleepUntilCancelled() {
  EXPECT_EQ(bthread_usleep(UINT64_MAX), -1);
  EXPECT_EQ(errno, ECANCELED);
  return bthread_cancelled();
}

// Starts a member, and returns once it waits.
inline bthread_t StartAndPark(Scope* scope, const Body& body,
                              const bthread_attr_t& attr = BTHREAD_ATTR_NORMAL) {
  const bthread_t tid = scope->start(attr, body);
  WaitUntilParked(tid);
  return tid;
}

// Runs a body in a member that is cancelled before it starts.
inline void InCancelledMember(const Body& body, const bthread_attr_t& attr = BTHREAD_ATTR_NORMAL) {
  Scope scope;
  scope.cancel();
  scope.start(attr, body);
  scope.join();
}

}  // namespace bthread::test
