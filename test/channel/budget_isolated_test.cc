// Loops of calls that never have to park let the other bthreads of their worker run.

#include <bthread/io.h>
#include <bthread/select.h>

#include <atomic>

#include "scope/scope_support.h"

namespace bthread::test {
namespace {

// Both bthreads are pinned to one worker, so no spare worker can come to the rescue.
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

}  // namespace
}  // namespace bthread::test
