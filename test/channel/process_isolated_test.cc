// What needs a process of its own: a single worker, or control of its allocations.

#include <bthread/io.h>
#include <bthread/select.h>

#include <algorithm>
#include <atomic>
#include <memory>

#include "scope/scope_support.h"
#include "support/allocation_count.h"

#if !defined(BTHREAD_ASAN) && !defined(BTHREAD_TSAN)
// The form that a channel's buffer uses.
void* operator new(size_t size, std::align_val_t alignment,
                   const std::nothrow_t& /*tag*/) noexcept {
  ++bthread::test::g_allocations;
  void* memory = nullptr;
  const size_t boundary = std::max(static_cast<size_t>(alignment), sizeof memory);
  return bthread::test::g_allocations_fail || posix_memalign(&memory, boundary, size) != 0 ? nullptr
                                                                                           : memory;
}
#endif

namespace bthread::test {
namespace {

// A loop of the call, which never has to park, must let another bthread run. Both are pinned to one
// worker, so no spare worker can come to the rescue.
void ExpectGivesWay(const Body& call, bool cancelled = false) {
  const bthread_attr_t pinned = BTHREAD_ATTR_NORMAL | BTHREAD_PINNED;
  Channel<int> go(kRendezvous);
  std::atomic<bool> other_ran{false};
  Thread other(pinned, [&] {
    int unused = 0;
    go.receive(&unused);
    other_ran = true;
  });
  WaitUntilParked(other.id());
  Scope scope;
  if (cancelled) scope.cancel();
  scope.start(pinned, [&] {
    go.close();
    for (int calls = 0; calls < 10000 && !other_ran; ++calls) call();
    EXPECT_TRUE(other_ran);
  });
}

ISOLATED_TEST(Budget, ChannelOperationsAndSelectsGiveWay) {
  ASSERT_EQ(bthread_resize_workers(BTHREAD_TAG_DEFAULT, 1), 0);
  Channel<int> roomy(SIZE_MAX);
  Channel<int> empty(1);
  int value = 0;
  for (int i = 0; i < 20000; ++i) roomy.send(i);
  ExpectGivesWay([&] { EXPECT_TRUE(roomy.send(1)); });
  ExpectGivesWay([&] { EXPECT_TRUE(roomy.receive(&value)); });
  ExpectGivesWay([&] { EXPECT_EQ(empty.try_receive(&value), ChannelStatus::kEmpty); });
  ExpectGivesWay([&] { EXPECT_EQ(select(on_receive(empty, &value), on_send(roomy, 1)).index, 1); });
}

ISOLATED_TEST(Budget, CancelledCallsGiveWay) {
  ASSERT_EQ(bthread_resize_workers(BTHREAD_TAG_DEFAULT, 1), 0);
  Channel<int> channel(1);
  ExpectGivesWay([] { EXPECT_FALSE(sleep_for(kAnHour)); }, true);
  ExpectGivesWay([] { EXPECT_EQ(bthread_poll(nullptr, 0, -1), -1); }, true);
  ExpectGivesWay([&] { EXPECT_FALSE(channel.send(1)); }, true);
}

ISOLATED_TEST(ChannelBuffer, SteadyStateDoesNotAllocate) {
  if (!kControlsAllocation) GTEST_SKIP();
  Channel<int> buffered(3000);
  Channel<int> rendezvous(kRendezvous);
  int value = 0;
  for (int lap = 0; lap < 2; ++lap) {  // The second lap starts in the middle of a chunk.
    while (buffered.try_send(0) == ChannelStatus::kOk) {
    }
    for (int i = 0; i < 2000; ++i) buffered.receive(&value);
  }
  Scope scope;
  scope.start([&] {
    while (bthread::select(on_send(buffered, 1), on_send(rendezvous, 2)).index >= 0) {
    }
  });
  scope.start([&] {
    rendezvous.receive(&value);
    // Other threads may allocate at any time, as a new worker does; a channel would in each round.
    int64_t fewest = INT64_MAX;
    for (int round = 0; round < 20 && fewest != 0; ++round) {
      const int64_t before = g_allocations;
      for (int i = 0; i < 7000; ++i) {
        buffered.receive_for(&value, kAnHour);
        if (i % 100 == 0) rendezvous.receive(&value);
      }
      fewest = std::min(fewest, g_allocations - before);
    }
    EXPECT_EQ(fewest, 0);
    scope.cancel();
  });
}

// NOLINTBEGIN(bugprone-use-after-move): that a failed send moves nothing is the point.
ISOLATED_TEST(ChannelBuffer, SendWithoutMemoryThrowsAndKeepsItsValue) {
  if (!kControlsAllocation) GTEST_SKIP();
  Channel<std::unique_ptr<int>> channel(1);
  auto value = std::make_unique<int>(1);
  g_allocations_fail = true;
  EXPECT_THROW(channel.send(std::move(value)), std::bad_alloc);
  g_allocations_fail = false;
  ASSERT_NE(value, nullptr);
  EXPECT_TRUE(channel.send(std::move(value)));
}
// NOLINTEND(bugprone-use-after-move)

}  // namespace
}  // namespace bthread::test
