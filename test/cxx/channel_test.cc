#include <bthread/channel.h>

#include <atomic>
#include <chrono>
#include <memory>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

#include "support/test_support.h"

namespace bthread::test {
namespace {

using std::chrono::milliseconds;
using std::chrono::steady_clock;

using ChannelTest = EveryCaller;
FOR_EVERY_CALLER(ChannelTest);

TEST_P(ChannelTest, DeliversInOrderThroughASmallBuffer) {
  const int count = Scaled(2000);
  Channel<int> channel(2);
  const Actor sender = Start([&] {
    for (int i = 0; i < count; ++i) EXPECT_TRUE(channel.send(i));
    channel.close();
  });
  int next = 0;
  for (int value = 0; channel.receive(&value); ++next) {
    EXPECT_EQ(value, next);
    EXPECT_LE(channel.size(), channel.capacity());
  }
  EXPECT_EQ(next, count);
}

TEST_P(ChannelTest, TimedCallsWaitOutTheirTimeButTryFirst) {
  RunAsCaller([] {
    Channel<int> channel(1);
    int value = -1;
    const auto start = steady_clock::now();
    EXPECT_EQ(channel.receive_for(&value, milliseconds(2)), ChannelStatus::kTimedOut);
    EXPECT_EQ(channel.send_until(1, start), ChannelStatus::kOk);
    EXPECT_EQ(channel.send_for(2, milliseconds(2)), ChannelStatus::kTimedOut);
    EXPECT_GE(steady_clock::now() - start, milliseconds(4));
    EXPECT_EQ(channel.receive_until(&value, std::chrono::system_clock::now()), ChannelStatus::kOk);
    EXPECT_EQ(value, 1);
  });
}

TEST(Channel, NeedsACapacity) { EXPECT_THROW(Channel<int>(0), std::invalid_argument); }

TEST(Channel, TryCallsTellFullAndEmptyFromClosed) {
  Channel<std::pair<int, std::string>> channel(1);
  std::pair<int, std::string> value;
  EXPECT_EQ(channel.try_receive(&value), ChannelStatus::kEmpty);
  EXPECT_EQ(channel.try_send({1, "one"}), ChannelStatus::kOk);
  EXPECT_EQ(channel.try_send({2, "two"}), ChannelStatus::kFull);
  channel.close();
  channel.close();
  EXPECT_TRUE(channel.closed());
  EXPECT_EQ(channel.try_send({3, "three"}), ChannelStatus::kClosed);
  EXPECT_EQ(channel.try_receive(&value), ChannelStatus::kOk);
  EXPECT_EQ(channel.try_receive(&value), ChannelStatus::kClosed);
  EXPECT_EQ(value.second, "one");
}

// NOLINTBEGIN(bugprone-use-after-move): that a failed send moves nothing is the point.
TEST(Channel, FailedSendLeavesAMoveOnlyValueWithItsOwner) {
  Channel<std::unique_ptr<int>> channel(1);
  EXPECT_TRUE(channel.send(std::make_unique<int>(1)));
  auto value = std::make_unique<int>(2);
  EXPECT_EQ(channel.try_send(std::move(value)), ChannelStatus::kFull);
  EXPECT_EQ(channel.send_for(std::move(value), milliseconds(1)), ChannelStatus::kTimedOut);
  channel.close();
  EXPECT_FALSE(channel.send(std::move(value)));
  EXPECT_NE(value, nullptr);
}
// NOLINTEND(bugprone-use-after-move)

TEST(Channel, CloseEndsEveryWait) {
  Channel<int> empty(1);
  Channel<int> full(1);
  full.send(0);
  const auto forever = std::chrono::hours::max();
  int value = 0;
  const std::vector<bthread_t> waiters = {
      Spawn([&] { EXPECT_FALSE(empty.receive(&value)); }),
      Spawn([&] { EXPECT_EQ(empty.receive_for(&value, forever), ChannelStatus::kClosed); }),
      Spawn([&] { EXPECT_FALSE(full.send(1)); }),
      Spawn([&] { EXPECT_EQ(full.send_for(1, forever), ChannelStatus::kClosed); })};
  for (const bthread_t waiter : waiters) WaitUntilParked(waiter);
  empty.close();
  full.close();
  Join(waiters);
  EXPECT_EQ(full.size(), 1U);
}

TEST(Channel, InterruptDoesNotEndAWait) {
  Channel<int> channel(1);
  int value = 0;
  const bthread_t receiver = Spawn([&] { EXPECT_TRUE(channel.receive(&value)); });
  WaitUntilParked(receiver);
  bthread_interrupt(receiver);
  WaitUntilParked(receiver);
  channel.send(5);
  Join(receiver);
  EXPECT_EQ(value, 5);
}

TEST(Channel, EachValueArrivesOnceAmongManySendersAndImpatientReceivers) {
  constexpr int kSenders = 8;
  const int each = Scaled(2000);
  Channel<int> channel(3);
  std::vector<std::atomic<int>> arrivals(static_cast<size_t>(kSenders) * each);
  const std::vector<bthread_t> receivers = SpawnMany(8, [&](int index) {
    const auto patience = std::chrono::microseconds(index % 2 == 0 ? 50 : 3600000000);
    ChannelStatus status = ChannelStatus::kOk;
    for (int value = 0; status != ChannelStatus::kClosed;) {
      status = channel.receive_for(&value, patience);
      if (status == ChannelStatus::kOk) ++arrivals[value];
    }
  });
  Join(SpawnMany(kSenders, [&](int index) {
    for (int i = 0; i < each; ++i) channel.send(index * each + i);
  }));
  channel.close();
  Join(receivers);
  for (const std::atomic<int>& count : arrivals) ASSERT_EQ(count, 1);
}

// Throws when it is copied, or assigned to, if it is marked.
struct Fragile {
  explicit Fragile(bool mark) : marked(mark) {}
  Fragile(const Fragile& other) : marked(other.marked) {
    if (marked) throw std::runtime_error("copy");
  }
  Fragile& operator=(const Fragile& /*other*/) {
    if (marked) throw std::runtime_error("assignment");
    return *this;
  }
  bool marked;
};

TEST(Channel, WaiterThatThrowsPassesItsTurnOn) {
  Channel<Fragile> channel(1);
  Fragile good(false);
  Fragile bad(true);
  const auto start_in_turn = [](const Body& body) {
    const bthread_t waiter = Spawn(body);
    WaitUntilParked(waiter);
    return waiter;
  };

  std::vector<bthread_t> waiters = {
      start_in_turn([&] { EXPECT_THROW(channel.receive(&bad), std::runtime_error); }),
      start_in_turn([&] { EXPECT_TRUE(channel.receive(&good)); })};
  channel.send(Fragile(false));
  Join(waiters);

  channel.send(good);
  waiters = {start_in_turn([&] { EXPECT_THROW(channel.send(bad), std::runtime_error); }),
             start_in_turn([&] { EXPECT_TRUE(channel.send(Fragile(false))); })};
  channel.receive(&good);
  Join(waiters);
  EXPECT_EQ(channel.size(), 1U);
}

TEST(Channel, ReceiverOfTheLastValueMayDestroyIt) {
  for (int round = 0; round < Scaled(1000); ++round) {
    auto channel = std::make_unique<Channel<int>>(1);
    const bthread_t sender = Spawn([borrowed = channel.get()] { borrowed->send(1); });
    int value = 0;
    EXPECT_TRUE(channel->receive(&value));
    channel.reset();
    Join(sender);
  }
}

}  // namespace
}  // namespace bthread::test
