// Callback timers: bthread_timer_add() and TimerThread.

#include <bthread/countdown_event.h>
#include <bthread/timer_thread.h>
#include <bthread/unstable.h>

#include <algorithm>
#include <atomic>
#include <limits>
#include <memory>
#include <numeric>
#include <random>

#include "base/clock.h"
#include "callback/timer_thread.h"
#include "support/test_support.h"

namespace bthread::test {
namespace {

using TaskId = TimerThread::TaskId;

constexpr timespec kLongAgo{1, 0};

void Nothing(void* /*arg*/) {}
void Count(void* counter) { ++*static_cast<std::atomic<int>*>(counter); }
void CallBody(void* body) { (*static_cast<Body*>(body))(); }

int64_t WallNanos() { return internal::ReadClock(CLOCK_REALTIME); }

// Keeps a timer thread inside a callback until it goes out of scope or Release() is called.
class SlowCallback {
 public:
  explicit SlowCallback(TimerThread* thread)
      : thread_(thread), id_(thread->schedule(CallBody, &body_, kLongAgo)) {
    entered_.wait();
  }
  ~SlowCallback() { Release(); }

  TaskId id() const { return id_; }
  void Release() {
    released_.signal();
    WaitUntil([this] { return thread_->unschedule(id_) == -1; });
  }

 private:
  CountdownEvent entered_;
  CountdownEvent released_;
  Body body_ = [this] {
    entered_.signal();
    released_.wait();
  };
  TimerThread* thread_;
  TaskId id_;
};

// Callbacks that note the order in which they ran.
class Roll {
 public:
  explicit Roll(int count) : all_ran_(count), bodies_(count) {}

  TaskId Schedule(TimerThread* thread, int number, const timespec& when) {
    bodies_[number] = [this, number] {
      order_.push_back(number);
      all_ran_.signal();
    };
    return thread->schedule(CallBody, &bodies_[number], when);
  }

  void Excuse() { all_ran_.signal(); }

  const std::vector<int>& Await() {
    all_ran_.wait();
    return order_;
  }

 private:
  CountdownEvent all_ran_;
  std::vector<Body> bodies_;
  std::vector<int> order_;
};

using TimerTest = EveryCaller;
FOR_EVERY_CALLER(TimerTest);

TEST_P(TimerTest, CallbackRunsOnTheTimerThreadAndNotEarly) {
  RunAsCaller([] {
    for (const int64_t delay : {-1000, 0, 1, 70, 3000}) {
      const timespec when = MicrosFromNow(delay);
      CountdownEvent ran;
      Body body = [&] {
        EXPECT_GE(WallNanos(), when.tv_sec * internal::kSecond + when.tv_nsec);
        EXPECT_EQ(bthread_self(), INVALID_BTHREAD);
        EXPECT_NE(pthread_equal(pthread_self(), get_global_timer_thread()->thread_id()), 0);
        ran.signal();
      };
      bthread_timer_t id = 0;
      errno = EDOM;
      ASSERT_EQ(bthread_timer_add(&id, when, CallBody, &body), 0);
      EXPECT_EQ(errno, EDOM);
      EXPECT_NE(id, 0U);
      ran.wait();
      WaitUntil([id] { return bthread_timer_del(id) == EINVAL; });
    }
  });
}

TEST_P(TimerTest, DeleteTellsPendingFromRunningFromGone) {
  RunAsCaller([] {
    bthread_timer_t id = 0;
    ASSERT_EQ(bthread_timer_add(&id, FarFuture(), Nothing, nullptr), 0);
    EXPECT_EQ(internal::PendingCallbackTimers(), 1U);
    EXPECT_EQ(bthread_timer_del(id), 0);
    EXPECT_EQ(bthread_timer_del(id), EINVAL);

    SlowCallback slow(get_or_create_global_timer_thread());
    EXPECT_EQ(internal::PendingCallbackTimers(), 0U);
    EXPECT_EQ(bthread_timer_del(slow.id()), 1);
    slow.Release();
    EXPECT_EQ(bthread_timer_del(slow.id()), EINVAL);
  });
}

TEST_P(TimerTest, SlowCallbackHoldsUpNoSleepOrTimeout) {
  const SlowCallback slow(get_or_create_global_timer_thread());
  RunAsCaller([] {
    EXPECT_EQ(bthread_usleep(1000), 0);
    EXPECT_EQ(CountdownEvent().timed_wait(MicrosFromNow(1000)), ETIMEDOUT);
  });
}

TEST_P(TimerTest, StopWaitsForTheRunningCallbackAndDropsTheRest) {
  TimerThread thread;
  ASSERT_EQ(thread.start(nullptr), 0);
  SlowCallback slow(&thread);
  std::atomic<int> ran{0};
  const TaskId due = thread.schedule(Count, &ran, kLongAgo);
  const TaskId far = thread.schedule(Count, &ran, FarFuture());
  std::atomic<int> joined{0};
  const Body stop = [&] {
    thread.stop_and_join();
    ++joined;
  };
  Actor first = Start(stop);
  Actor second(Caller::kPlainThread, stop);
  WaitUntil([&] { return thread.schedule(Count, &ran, FarFuture()) == 0; });
  EXPECT_EQ(joined, 0);
  slow.Release();
  first.Join();
  second.Join();
  EXPECT_EQ(ran, 0);
  EXPECT_EQ(thread.unschedule(due), -1);
  EXPECT_EQ(thread.unschedule(far), -1);
  EXPECT_EQ(thread.start(nullptr), ESTOP);
}

TEST(Timer, BadArgumentsAreRefusedAndStoreNothing) {
  bthread_timer_t id = 7;
  EXPECT_EQ(bthread_timer_add(nullptr, FarFuture(), Nothing, nullptr), EINVAL);
  EXPECT_EQ(bthread_timer_add(&id, FarFuture(), nullptr, nullptr), EINVAL);
  EXPECT_EQ(bthread_timer_add(&id, {0, -1}, Nothing, nullptr), EINVAL);
  EXPECT_EQ(bthread_timer_add(&id, {0, 1000000000}, Nothing, nullptr), EINVAL);
  EXPECT_EQ(id, 7U);

  TimerThread thread;
  TimerThreadOptions options;
  for (const size_t buckets : {0, 1025}) {
    options.num_buckets = buckets;
    EXPECT_EQ(thread.start(&options), EINVAL);
  }
  EXPECT_EQ(thread.schedule(Nothing, nullptr, kLongAgo), TimerThread::INVALID_TASK_ID);
  EXPECT_EQ(thread.unschedule(1), -1);
  thread.stop_and_join();
  options.num_buckets = 1024;
  ASSERT_EQ(thread.start(&options), 0);
  EXPECT_EQ(thread.start(nullptr), 0);
  EXPECT_EQ(thread.schedule(nullptr, nullptr, kLongAgo), TimerThread::INVALID_TASK_ID);
  EXPECT_EQ(thread.schedule(Nothing, nullptr, {0, -1}), TimerThread::INVALID_TASK_ID);
}

TEST(Timer, StaleInventedAndForeignIdsRemoveNothing) {
  TimerThread mine;
  TimerThread other;
  ASSERT_EQ(mine.start(nullptr), 0);
  ASSERT_EQ(other.start(nullptr), 0);
  const TaskId stale = mine.schedule(Nothing, nullptr, FarFuture());
  ASSERT_EQ(mine.unschedule(stale), 0);
  const TaskId live = mine.schedule(Nothing, nullptr, FarFuture());
  for (const TaskId id : {TaskId{0}, TaskId{1}, stale, live + 1, 2 * live - stale, ~TaskId{0}}) {
    EXPECT_EQ(mine.unschedule(id), -1) << id;
    EXPECT_EQ(bthread_timer_del(id), EINVAL) << id;
  }
  EXPECT_EQ(other.unschedule(live), -1);
  EXPECT_EQ(bthread_timer_del(live), EINVAL);
  EXPECT_EQ(mine.unschedule(live), 0);
}

TEST(Timer, ExtremeTimesNeitherOverflowNorFireWrongly) {
  TimerThread thread;
  ASSERT_EQ(thread.start(nullptr), 0);
  const TaskId never =
      thread.schedule(Nothing, nullptr, {std::numeric_limits<time_t>::max(), 999999999});
  const TaskId far = thread.schedule(Nothing, nullptr, {(time_t{1} << 32) - 1, 999999999});
  Roll roll(3);
  roll.Schedule(&thread, 0, {std::numeric_limits<time_t>::min(), 0});
  roll.Schedule(&thread, 1, {-5, 0});
  roll.Schedule(&thread, 2, MicrosFromNow(1000));
  EXPECT_EQ(roll.Await(), (std::vector<int>{0, 1, 2}));
  EXPECT_EQ(thread.unschedule(never), 0);
  EXPECT_EQ(thread.unschedule(far), 0);
}

TEST(Timer, DeadlineOrderHoldsAcrossThreadsToTheNanosecondAndInThePast) {
  constexpr int kThreads = 4;
  constexpr int kTimers = 1200;
  TimerThread thread;
  ASSERT_EQ(thread.start(nullptr), 0);
  SlowCallback slow(&thread);
  // A third each: from before the machine started, just past, and still to come.
  const std::vector<int64_t> bases{internal::kSecond, WallNanos() - 1000000, WallNanos() + 5000000};
  std::vector<int> numbers(kTimers);
  std::iota(numbers.begin(), numbers.end(), 0);
  std::shuffle(numbers.begin(), numbers.end(), std::minstd_rand(kTimers));
  Roll roll(kTimers);
  for (int first = 0; first < kThreads; ++first) {
    Actor(Caller::kPlainThread, [&] {
      for (int i = first; i < kTimers; i += kThreads) {
        const int number = numbers[i];
        roll.Schedule(&thread, number, internal::ToTimespec(bases[number * 3 / kTimers] + number));
      }
    }).Join();
  }
  slow.Release();
  std::sort(numbers.begin(), numbers.end());
  EXPECT_EQ(roll.Await(), numbers);
}

TEST(Timer, EqualDeadlinesFromOneThreadRunInTheOrderAdded) {
  TimerThread thread;
  ASSERT_EQ(thread.start(nullptr), 0);
  std::vector<int> numbers(100);
  std::iota(numbers.begin(), numbers.end(), 0);
  Roll roll(100);
  const timespec when = MicrosFromNow(2000);
  for (const int number : numbers) roll.Schedule(&thread, number, when);
  EXPECT_EQ(roll.Await(), numbers);
}

TEST(Timer, DueTimerCanBeRemovedOrOvertakenUntilItBegins) {
  TimerThread thread;
  ASSERT_EQ(thread.start(nullptr), 0);
  SlowCallback slow(&thread);
  Roll roll(3);
  const TaskId removed = roll.Schedule(&thread, 0, {20, 0});
  roll.Schedule(&thread, 1, {30, 0});
  Body first = [&] {
    EXPECT_EQ(thread.unschedule(removed), 0);
    EXPECT_EQ(thread.unschedule(removed), -1);
    roll.Excuse();
    roll.Schedule(&thread, 2, {5, 0});
  };
  thread.schedule(CallBody, &first, {10, 0});
  slow.Release();
  EXPECT_EQ(roll.Await(), (std::vector<int>{2, 1}));
}

TEST(Timer, EarlierTimerWakesAThreadThatSleepsForALaterOne) {
  TimerThread thread;
  ASSERT_EQ(thread.start(nullptr), 0);
  thread.schedule(Nothing, nullptr, FarFuture());
  std::atomic<int> ran{0};
  for (int round = 1; round <= Scaled(2000); ++round) {
    thread.schedule(Count, &ran, MicrosFromNow(round % 8));
    while (ran != round) sched_yield();
  }
}

TEST(Timer, CallbackMayStopOrDestroyItsOwnThread) {
  for (const bool destroy : {false, true}) {
    auto thread = std::make_unique<TimerThread>();
    ASSERT_EQ(thread->start(nullptr), 0);
    std::atomic<int> ran{0};
    CountdownEvent scheduled;
    CountdownEvent stopped;
    Body body = [&] {
      scheduled.wait();
      thread->schedule(Count, &ran, kLongAgo);
      destroy ? thread.reset() : thread->stop_and_join();
      stopped.signal();
    };
    thread->schedule(CallBody, &body, kLongAgo);
    scheduled.signal();
    stopped.wait();
    thread.reset();
    EXPECT_EQ(ran, 0);
  }
}

TEST(Timer, EachTimerEitherRunsOnceOrIsRemoved) {
  constexpr int kAdders = 6;
  const int rounds = Scaled(20000);
  TimerThread thread;
  TimerThreadOptions options;
  options.num_buckets = 3;
  ASSERT_EQ(thread.start(&options), 0);
  std::vector<std::atomic<int>> outcomes(static_cast<size_t>(kAdders) * rounds);
  std::atomic<TaskId> passed_on{0};
  std::vector<std::atomic<TaskId>> ids(outcomes.size());
  {
    std::vector<Actor> adders;
    adders.reserve(kAdders);
    for (int me = 0; me < kAdders; ++me) {
      adders.emplace_back(me % 2 == 0 ? Caller::kBthread : Caller::kPlainThread, [&, me] {
        for (int i = me * rounds; i < (me + 1) * rounds; ++i) {
          ids[i] = thread.schedule(Count, &outcomes[i], MicrosFromNow(i % 50 - 10));
          const TaskId victim = passed_on.exchange(i);  // Often another thread's.
          if (i % 4 != 0 && thread.unschedule(ids[victim]) == 0) ++outcomes[victim];
        }
      });
    }
  }
  Roll last(1);
  last.Schedule(&thread, 0, MicrosFromNow(100));
  last.Await();
  EXPECT_EQ(std::count(outcomes.begin(), outcomes.end(), 1), kAdders * rounds);
}

}  // namespace
}  // namespace bthread::test
