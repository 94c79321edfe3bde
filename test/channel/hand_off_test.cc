// What direct hand-off adds to test/cxx/channel_test.cc: rendezvous, order of service, the buffer.

#include <bthread/channel.h>

#include <array>
#include <atomic>
#include <memory>
#include <stdexcept>
#include <vector>

#include "scope/scope_support.h"

namespace bthread::test {
namespace {

using std::chrono::milliseconds;

using RendezvousTest = EveryCaller;
FOR_EVERY_CALLER(RendezvousTest);

TEST_P(RendezvousTest, SenderIsNeverAheadOfTheReceiver) {
  const int count = Scaled(1000);
  Channel<std::unique_ptr<int>> channel(kRendezvous);
  std::atomic<int> receives_begun{0};
  const Actor sender = Start([&] {
    for (int i = 0; i < count; ++i) {
      EXPECT_TRUE(channel.send(std::make_unique<int>(i)));
      EXPECT_GT(receives_begun, i);
    }
    channel.close();
  });
  std::unique_ptr<int> value;
  for (int next = 0; ++receives_begun, channel.receive(&value); ++next) {
    EXPECT_EQ(*value, next);
    EXPECT_EQ(channel.size(), 0U);
  }
  EXPECT_EQ(receives_begun, count + 1);
}

TEST(Rendezvous, TryCallsSucceedOnlyAgainstAWaiter) {
  Channel<int> channel(kRendezvous);
  EXPECT_EQ(channel.capacity(), 0U);
  int value = 0;
  EXPECT_EQ(channel.try_send(1), ChannelStatus::kFull);
  EXPECT_EQ(channel.send_for(1, milliseconds(1)), ChannelStatus::kTimedOut);
  EXPECT_EQ(channel.try_receive(&value), ChannelStatus::kEmpty);
  Scope scope;
  StartAndPark(&scope, [&] { EXPECT_TRUE(channel.send(2)); });
  EXPECT_EQ(channel.try_receive(&value), ChannelStatus::kOk);
  EXPECT_EQ(value, 2);
  StartAndPark(&scope, [&] { EXPECT_TRUE(channel.receive(&value)); });
  EXPECT_EQ(channel.try_send(3), ChannelStatus::kOk);
  EXPECT_EQ(value, 3) << "the sender has put it there itself";
}

// Throws if it is copied while `bad`, or assigned to while `bad`.
struct Touchy {
  explicit Touchy(int its_number, bool is_bad = false) : number(its_number), bad(is_bad) {}
  Touchy(const Touchy& other) : number(other.number) {
    if (other.bad) throw std::runtime_error("copy");
  }
  Touchy& operator=(const Touchy& other) {
    if (bad) throw std::logic_error("assignment");
    number = other.number;
    return *this;
  }
  int number;
  bool bad = false;
};

TEST(Rendezvous, ExceptionGoesToTheSideThatCausedItAndLosesNoValue) {
  Channel<Touchy> channel(kRendezvous);
  Touchy good(0);
  Touchy bad(0, true);
  Scope scope;
  const bthread_t receiver = StartAndPark(&scope, [&] { EXPECT_TRUE(channel.receive(&good)); });
  EXPECT_THROW(channel.send(bad), std::runtime_error);
  EXPECT_TRUE(channel.send(Touchy(1)));
  Join(receiver);
  EXPECT_EQ(good.number, 1);

  StartAndPark(&scope, [&] { EXPECT_THROW(channel.send(bad), std::runtime_error); });
  StartAndPark(&scope, [&] { EXPECT_TRUE(channel.send(Touchy(2))); });
  EXPECT_THROW(channel.receive(&bad), std::logic_error);
  EXPECT_TRUE(channel.receive(&good));
  EXPECT_EQ(good.number, 2);
}

TEST(HandOff, WaitersAreServedInOrderAndNotOvertaken) {
  Channel<int> channel(1);
  std::array<int, 3> received{};
  Scope scope;
  for (int& each : received) StartAndPark(&scope, [&] { channel.receive(&each); });
  int value = 0;
  for (int i = 1; i <= 3; ++i) {
    channel.send(i);
    EXPECT_EQ(channel.try_receive(&value), ChannelStatus::kEmpty);
  }
  EXPECT_EQ(received, (std::array{1, 2, 3}));

  channel.send(0);
  for (int i = 1; i <= 3; ++i) StartAndPark(&scope, [&, i] { channel.send(i); });
  for (int i = 0; i <= 3; ++i) {
    EXPECT_EQ(channel.try_send(9), ChannelStatus::kFull);
    EXPECT_TRUE(channel.receive(&value));
    EXPECT_EQ(value, i);
  }
}

TEST(HandOff, ValueMayParkWhileItIsMoved) {
  std::atomic<int> ended{0};
  const int count = Scaled(100);
  Channel<Thread> channel(2);
  Scope scope;
  scope.start([&] {
    for (int i = 0; i < count; ++i)
      channel.send(Thread([&ended] { ended += sleep_for(std::chrono::microseconds(50)) ? 1 : 0; }));
    channel.close();
  });
  scope.start([&] {
    for (Thread last; channel.receive(&last);) {  // Each assignment joins the one before.
    }
  });
  scope.join();
  EXPECT_EQ(ended, count);
}

struct alignas(256) Wide {
  std::shared_ptr<int> owner;
  int number;
};

// The buffer grows while its oldest value is at every place in a chunk.
TEST(ChannelBuffer, GrowsInOrderAndDestroysWhatIsLeft) {
  const auto owner = std::make_shared<int>();
  {
    Channel<Wide> channel(SIZE_MAX);
    int sent = 0;
    int received = 0;
    for (int burst = 1; burst < 80; ++burst) {
      for (int i = 0; i < burst; ++i) channel.send(Wide{owner, sent++});
      Wide value{};
      for (int left = burst % 7 == 0 ? sent - received : burst / 2; left > 0; --left) {
        ASSERT_EQ(channel.try_receive(&value), ChannelStatus::kOk);
        ASSERT_EQ(value.number, received++);
      }
    }
    EXPECT_EQ(owner.use_count(), 1 + sent - received);
    EXPECT_GT(sent, received);
  }
  EXPECT_EQ(owner.use_count(), 1);
}

}  // namespace
}  // namespace bthread::test
