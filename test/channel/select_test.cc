#include <bthread/countdown_event.h>
#include <bthread/select.h>
#include <sys/select.h>

#include <array>
#include <atomic>
#include <deque>
#include <memory>
#include <stdexcept>
#include <string>
#include <vector>

#include "scope/scope_support.h"

namespace bthread::test {
namespace {

using std::chrono::milliseconds;
using std::chrono::steady_clock;

void ExpectResult(SelectResult result, int index, ChannelStatus status = ChannelStatus::kOk) {
  EXPECT_EQ(result.index, index);
  EXPECT_EQ(result.status, status);
}

using SelectTest = EveryCaller;
FOR_EVERY_CALLER(SelectTest);

TEST_P(SelectTest, WaitsForWhicheverKindOfCaseComesFirst) {
  Channel<std::string> words(kRendezvous);
  Channel<int> numbers(kRendezvous);
  CountdownEvent go;
  Future<int> future = bthread::async([&go] {
    go.wait();
    bthread_usleep(1000);  // So that the select usually has to wait for the end.
    return 42;
  });
  std::string word;
  Actor selector = Start([&] {
    const auto next = [&] {
      return select(on_timeout(kAnHour), on_receive(words, &word), on_send(numbers, 7),
                    on_ready(future));
    };
    ExpectResult(next(), 1);
    ExpectResult(next(), 2);
    go.signal();
    ExpectResult(next(), 3);
    EXPECT_EQ(future.wait_for(milliseconds(0)), std::future_status::ready);
  });
  words.send("hello");
  int number = 0;
  numbers.receive(&number);
  selector.Join();
  EXPECT_EQ(word, "hello");
  EXPECT_EQ(number, 7);
  EXPECT_EQ(future.get(), 42);
  EXPECT_THROW(on_ready(future), std::future_error);
}

TEST_P(SelectTest, EarliestDeadlineIsChosenOnlyIfNothingIsReady) {
  RunAsCaller([] {
    Channel<int> channel(1);
    int value = 0;
    const auto soon = steady_clock::now() + milliseconds(2);
    ExpectResult(select(on_timeout(std::chrono::hours::max()), on_receive(channel, &value),
                        on_deadline(soon), on_deadline(std::chrono::system_clock::now() + kAnHour)),
                 2, ChannelStatus::kTimedOut);
    EXPECT_GE(steady_clock::now(), soon);
    for (int i = 0; i < 50; ++i) {
      ExpectResult(select(on_deadline(soon), on_send(channel, i)), 1);
      ExpectResult(select(on_deadline(soon), on_send(channel, i)), 0, ChannelStatus::kTimedOut);
      ExpectResult(select(on_receive(channel, &value), on_timeout(milliseconds(0))), 0);
    }
  });
}

TEST(Select, ChoosesEvenlyAmongReadyCasesWhateverLiesBetweenThem) {
  constexpr int kRounds = 6000;
  Channel<int> roomy(SIZE_MAX);
  Channel<int> empty(1);
  Channel<int> closed(1);
  closed.close();
  const Future<void> done = bthread::async([] {});
  done.wait();
  std::array<int, 5> counts{};
  for (int round = 0, value = 0; round < kRounds; ++round) {
    ++counts.at(select(on_send(roomy, 1), on_receive(closed, &value), on_receive(empty, &value),
                       on_receive(empty, &value), on_ready(done))
                    .index);
  }
  // The standard deviation is 37, so chance does not explain 400.
  for (const int ready : {0, 1, 4}) EXPECT_NEAR(counts[ready], kRounds / 3.0, 400);
  EXPECT_EQ(roomy.size(), static_cast<size_t>(counts[0]));
}

// NOLINTBEGIN(bugprone-use-after-move): only the chosen case moves.
TEST(Select, OnlyTheChosenSendTakesItsValue) {
  Channel<std::unique_ptr<int>> left(1);
  Channel<std::unique_ptr<int>> right(1);
  std::array values{std::make_unique<int>(0), std::make_unique<int>(1)};
  const int chosen =
      select(on_send(left, std::move(values[0])), on_send(right, std::move(values[1]))).index;
  EXPECT_EQ(values.at(chosen), nullptr);
  EXPECT_NE(values.at(1 - chosen), nullptr);
  EXPECT_EQ(left.size() + right.size(), 1U);
}
// NOLINTEND(bugprone-use-after-move)

TEST(Select, CloseNamesItsCaseAndTheOtherOffersAreWithdrawn) {
  Channel<int> open(kRendezvous);
  Channel<int> closing(kRendezvous);
  int value = 0;
  Scope scope;
  StartAndPark(&scope, [&] {
    ExpectResult(select(on_receive(open, &value), on_send(closing, 1)), 1, ChannelStatus::kClosed);
  });
  closing.close();
  EXPECT_EQ(open.try_send(1), ChannelStatus::kFull);
}

TEST(Select, DoesNotMeetItselfAtARendezvous) {
  Channel<int> channel(kRendezvous);
  int value = 0;
  const auto either = [&](auto patience) {
    return select(on_send(channel, 5), on_receive(channel, &value), on_timeout(patience)).index;
  };
  EXPECT_EQ(either(milliseconds(1)), 2);
  Future<int> other = bthread::async(either, kAnHour);
  const int mine = either(kAnHour);
  EXPECT_EQ(mine + other.get(), 1);
  EXPECT_EQ(value, 5);
}

TEST(Select, ThrowsWhatTheChosenCaseThrows) {
  struct Unconvertible {
    operator int() const { throw std::runtime_error("no"); }  // NOLINT(*-explicit-*)
  };
  Channel<int> channel(kRendezvous);
  Scope scope;
  StartAndPark(
      &scope, [&] { EXPECT_THROW(select(on_send(channel, Unconvertible())), std::runtime_error); });
  int value = 0;
  EXPECT_EQ(channel.try_receive(&value), ChannelStatus::kEmpty);
}

TEST(Select, TakesAnyNumberOfCases) {
  std::deque<Channel<int>> channels;
  std::vector<SelectCase> cases;
  int value = 0;
  InCancelledMember([&] { ExpectResult(select(cases), -1, ChannelStatus::kCancelled); });
  cases.reserve(100);
  for (int i = 0; i < 100; ++i)
    cases.push_back(on_receive(channels.emplace_back(kRendezvous), &value));
  Scope scope;
  scope.start([&] {
    for (int i = 0; i < 100; ++i) channels[i].send(i);
  });
  for (int i = 0; i < 100; ++i) {
    ExpectResult(select(cases), i);
    EXPECT_EQ(value, i);
  }
}

TEST(Select, LeavesTheSelectOfLibcCallable) {
  using ::select;
  using bthread::select;
  timeval no_time{};
  EXPECT_EQ(select(0, nullptr, nullptr, nullptr, &no_time), 0);
}

// Selects on both sides, which name the channels in opposite orders, and are cancelled at the end.
TEST(Select, CompletesExactlyOneCaseAmongRivals) {
  Channel<int> first(kRendezvous);
  Channel<int> second(1);
  std::atomic<int64_t> in_flight{0};
  std::atomic<int> received{0};
  Scope scope;
  for (int i = 0; i < 4; ++i) {
    scope.start([&] {
      for (int n = 1; select(on_send(first, n), on_send(second, n)).index >= 0; ++n) in_flight += n;
    });
    scope.start([&, i] {
      while (bthread_cancelled() == 0) {
        std::array<int, 2> values{};
        const SelectResult result =
            select(on_receive(second, &values[0]), on_receive(first, &values[1]),
                   on_timeout(std::chrono::microseconds(i * i)));
        EXPECT_EQ(values[0] != 0, result.index == 0);
        EXPECT_EQ(values[1] != 0, result.index == 1);
        in_flight -= values[0] + values[1];
        if (result.status != ChannelStatus::kOk) bthread_yield();
        if (++received == Scaled(20000)) scope.cancel();
      }
    });
  }
  scope.join();
  int left = 0;
  second.try_receive(&left);
  EXPECT_EQ(in_flight, left);
}

}  // namespace
}  // namespace bthread::test
