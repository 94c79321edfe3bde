#include <bthread/channel.h>
#include <bthread/future.h>
#include <bthread/thread.h>

#include <chrono>
#include <memory>
#include <stdexcept>
#include <string>
#include <system_error>
#include <vector>

#include "support/test_support.h"

namespace bthread::test {
namespace {

using std::chrono::milliseconds;
using std::chrono::steady_clock;

// Holds a bthread back until the test opens it.
class Gate {
 public:
  void Open() { channel_.close(); }
  void Pass() {
    int unused = 0;
    channel_.receive(&unused);
  }

 private:
  Channel<int> channel_{1};
};

// The code of the error that the body throws.
template <typename Error>
std::error_code CodeThrownBy(const Body& body) {
  try {
    body();
  } catch (const Error& error) {
    return error.code();
  }
  return {};
}

struct Account {
  int Add(int amount) { return balance += amount; }
  int balance = 0;
};

int Twice(int value) { return 2 * value; }

using ThreadTest = EveryCaller;
FOR_EVERY_CALLER(ThreadTest);

TEST_P(ThreadTest, DestructorJoins) {
  RunAsCaller([] {
    bthread_t seen = 0;
    bthread_t id = 0;
    {
      const Thread thread([&] {
        bthread_usleep(1000);
        seen = bthread_self();
      });
      id = thread.id();
    }
    EXPECT_NE(id, INVALID_BTHREAD);
    EXPECT_EQ(seen, id);
  });
}

TEST(Thread, TakesMoveOnlyCallablesAndArguments) {
  int sum = 0;
  Thread([own = std::make_unique<int>(1), &sum](std::unique_ptr<int> more) { sum = *own + *more; },
         std::make_unique<int>(2))
      .join();
  EXPECT_EQ(sum, 3);
}

TEST(Thread, CopiesArgumentsUnlessGivenAReference) {
  Gate gate;
  std::string text = "before";
  std::string seen;
  Thread thread(
      [&gate](const std::string& in, std::string& out) {
        gate.Pass();
        out = in;
      },
      text, std::ref(seen));
  text = "after";
  gate.Open();
  thread.join();
  EXPECT_EQ(seen, "before");
}

TEST(Thread, CallsMembersThroughPointersAndReferences) {
  const auto account = std::make_shared<Account>();
  Thread(&Account::Add, account.get(), 1).join();
  Thread(&Account::Add, std::ref(*account), 2).join();
  Thread(&Account::Add, account, 4).join();
  EXPECT_EQ(account->balance, 7);
}

TEST(Thread, DestroysItsCopiesBeforeTheJoinReturnsEvenAfterAnExit) {
  const auto token = std::make_shared<int>();
  Thread([token] {}).join();
  Thread([token] { bthread_exit(nullptr); }).join();
  EXPECT_EQ(token.use_count(), 1);
}

TEST(Thread, AssignmentJoinsTheBthreadThatItReplaces) {
  bool ended = false;
  Thread thread([&] {
    bthread_usleep(1000);
    ended = true;
  });
  Thread other([] {});
  const bthread_t id = other.id();
  thread = std::move(other);
  EXPECT_TRUE(ended);
  EXPECT_EQ(thread.id(), id);
}

TEST(Thread, DetachedBthreadOutlivesItsOwner) {
  Gate gate;
  bthread_t id = 0;
  {
    Thread thread(&Gate::Pass, &gate);
    id = thread.id();
    thread.detach();
    EXPECT_FALSE(thread.joinable());
  }
  EXPECT_EQ(bthread_stopped(id), 0);
  gate.Open();
  Join(id);
}

TEST(Thread, MisuseThrows) {
  Thread thread;
  EXPECT_EQ(CodeThrownBy<std::system_error>([&] { thread.join(); }), std::errc::invalid_argument);
  EXPECT_EQ(CodeThrownBy<std::system_error>([&] { thread.detach(); }), std::errc::invalid_argument);
  Gate gate;
  thread = Thread([&] {
    gate.Pass();
    EXPECT_EQ(CodeThrownBy<std::system_error>([&] { thread.join(); }),
              std::errc::resource_deadlock_would_occur);
  });
  gate.Open();
  thread.join();
}

TEST(Thread, UsesItsAttributes) {
  bthread_attr_t attr = BTHREAD_ATTR_SMALL;
  bthread_attr_set_name(&attr, "named");
  bthread_attr_t seen = BTHREAD_ATTR_NORMAL;
  Thread(attr, [&] { bthread_getattr(bthread_self(), &seen); }).join();
  EXPECT_EQ(seen.stack_type, BTHREAD_STACKTYPE_SMALL);
  EXPECT_STREQ(seen.name, "named");
}

TEST(Thread, FailedStartThrowsAndKeepsNothing) {
  bthread_attr_t attr = BTHREAD_ATTR_NORMAL;
  attr.tag = 63;
  const auto token = std::make_shared<int>();
  EXPECT_EQ(CodeThrownBy<std::system_error>([&] { Thread(attr, [token] {}).join(); }),
            std::errc::invalid_argument);
  EXPECT_EQ(CodeThrownBy<std::system_error>([&] { bthread::async(attr, [token] {}).get(); }),
            std::errc::invalid_argument);
  EXPECT_EQ(token.use_count(), 1);
}

using FutureTest = EveryCaller;
FOR_EVERY_CALLER(FutureTest);

TEST_P(FutureTest, CarriesEveryKindOfResult) {
  RunAsCaller([] {
    EXPECT_EQ(async(Twice, 21).get(), 42);
    EXPECT_EQ(*async([] { return std::make_unique<int>(7); }).get(), 7);
    int target = 0;
    EXPECT_EQ(&async([&]() -> int& { return target; }).get(), &target);
    async([&] { target = 1; }).get();
    EXPECT_EQ(target, 1);
    EXPECT_EQ(async(BTHREAD_ATTR_SMALL, &Account::Add, Account(), 5).get(), 5);
  });
}

TEST_P(FutureTest, CarriesAnException) {
  RunAsCaller([] {
    Future<int> future = async([]() -> int { throw std::out_of_range("far"); });
    EXPECT_THROW(future.get(), std::out_of_range);
    EXPECT_FALSE(future.valid());
  });
}

TEST_P(FutureTest, TimedWaitsEndOnTimeOrWithTheCall) {
  RunAsCaller([] {
    Gate gate;
    Future<void> future = async(&Gate::Pass, &gate);
    const auto start = steady_clock::now();
    EXPECT_EQ(future.wait_for(milliseconds(2)), std::future_status::timeout);
    EXPECT_GE(steady_clock::now() - start, milliseconds(2));
    EXPECT_EQ(future.wait_until(std::chrono::system_clock::now()), std::future_status::timeout);
    gate.Open();
    EXPECT_EQ(future.wait_for(std::chrono::hours::max()), std::future_status::ready);
    EXPECT_EQ(future.wait_for(milliseconds(-1)), std::future_status::ready);
  });
}

TEST(Future, RvalueReferenceResultIsKeptAsAValue) {
  const std::string text(100, 'x');
  Future<std::string> future =
      bthread::async([](std::string&& own) -> std::string&& { return std::move(own); }, text);
  EXPECT_EQ(future.get(), text);
}

TEST(Future, DestructorWaitsAndDestroysAnUntakenValue) {
  const auto token = std::make_shared<int>(0);
  {
    const auto future = async([token] {
      bthread_usleep(1000);
      *token = 1;
      return std::shared_ptr<int>(token);
    });
  }
  EXPECT_EQ(*token, 1);
  EXPECT_EQ(token.use_count(), 1);
}

TEST(Future, ExitBreaksThePromiseAndSparesTheGetter) {
  InBthread([] {
    Future<int> future = async([]() -> int { bthread_exit(nullptr); });
    EXPECT_EQ(future.wait_for(std::chrono::hours(1)), std::future_status::ready);
    EXPECT_EQ(CodeThrownBy<std::future_error>([&] { future.get(); }),
              std::future_errc::broken_promise);
  });
}

TEST(Future, WithoutAStateItThrows) {
  Future<int> future = async(Twice, 1);
  future.get();
  EXPECT_EQ(future.id(), INVALID_BTHREAD);
  EXPECT_EQ(CodeThrownBy<std::future_error>([&] { future.get(); }), std::future_errc::no_state);
  EXPECT_EQ(CodeThrownBy<std::future_error>([&] { future.wait(); }), std::future_errc::no_state);
}

TEST(Future, EveryWaiterIsWoken) {
  Gate gate;
  const Future<void> future = async(&Gate::Pass, &gate);
  const std::vector<bthread_t> waiters = SpawnMany(8, [&](int index) {
    if (index % 2 == 0) future.wait();
    EXPECT_EQ(future.wait_for(std::chrono::hours(index % 2)), std::future_status::ready);
  });
  for (const bthread_t waiter : waiters) WaitUntilParked(waiter);
  gate.Open();
  Join(waiters);
}

TEST(Future, IdStopsTheCall) {
  Future<int> future = async([] { return bthread_usleep(UINT64_MAX) == 0 ? 0 : errno; });
  EXPECT_EQ(bthread_stop(future.id()), 0);
  EXPECT_EQ(future.get(), ESTOP);
}

}  // namespace
}  // namespace bthread::test
