// Sleeping, interruption, exit, attributes and pinning.

#include <atomic>
#include <cstring>

#include "support/test_support.h"
#include "worker/sleep_deadline.h"

namespace bthread::test {
namespace {

constexpr uint64_t kAnHour = uint64_t{3600} * 1000000;

using SleepTest = EveryCaller;
FOR_EVERY_CALLER(SleepTest);

TEST_P(SleepTest, LastsAtLeastThatLong) {
  RunAsCaller([] {
    for (const int64_t micros : {0, 1, 70, 999, 1000, 4321, 20000}) {
      const int64_t start = MonotonicMicros();
      ASSERT_EQ(bthread_usleep(micros), 0);
      EXPECT_GE(MonotonicMicros() - start, micros);
    }
  });
}

TEST(Sleep, ManySleepersAllWakeAndNoneEarly) {
  Join(SpawnMany(
      Scaled(2000),
      [](int me) {
        for (int round = 0; round < 4; ++round) {
          const int64_t micros = 100 + (me * 37 + round * 1013) % 9000;
          const int64_t start = MonotonicMicros();
          ASSERT_EQ(bthread_usleep(micros), 0);
          ASSERT_GE(MonotonicMicros() - start, micros);
        }
      },
      &BTHREAD_ATTR_SMALL));
}

void ExpectSleepToFail(uint64_t micros, int error) {
  EXPECT_EQ(bthread_usleep(micros), -1);
  EXPECT_EQ(errno, error);
}

TEST(Interrupt, EndsTheCurrentSleepHoweverLong) {
  for (const uint64_t micros : {kAnHour, UINT64_MAX}) {
    const bthread_t tid = Spawn([micros] { ExpectSleepToFail(micros, EINTR); });
    WaitUntilParked(tid);
    EXPECT_EQ(bthread_interrupt(tid, BTHREAD_TAG_DEFAULT), 0);
    Join(tid);
  }
}

TEST(Interrupt, EndsTheNextSleepOnce) {
  InBthread([] {
    EXPECT_EQ(bthread_interrupt(bthread_self()), 0);
    EXPECT_EQ(bthread_interrupt(bthread_self()), 0);
    Join(Spawn([] { bthread_usleep(100); }));  // A join leaves it pending.
    ExpectSleepToFail(kAnHour, EINTR);
    EXPECT_EQ(bthread_usleep(100), 0);
  });
}

TEST(Interrupt, RacingWithTheTimerIsNeverLostOrDoubled) {
  std::atomic<int> seen{0};
  const int rounds = Scaled(2000);
  const bthread_t tid = Spawn([&] {
    while (seen < rounds) seen += bthread_usleep(1 + seen % 40) == 0 ? 0 : 1;
    EXPECT_EQ(bthread_usleep(10), 0);
  });
  for (int sent = 0; sent < rounds; ++sent) {
    ASSERT_EQ(seen, sent);
    ASSERT_EQ(bthread_interrupt(tid), 0);
    while (seen == sent) sched_yield();
  }
  Join(tid);
}

TEST(Interrupt, StaleIdDoesNotReachTheSlotsNextBthread) {
  InBthread([] {
    const bthread_t stale = Spawn([] {});
    Join(stale);
    const bthread_t next = Spawn([] { EXPECT_EQ(bthread_usleep(2000), 0); });
    for (const bthread_t tid : {stale, INVALID_BTHREAD, ~bthread_t{0}}) {
      EXPECT_EQ(bthread_interrupt(tid), EINVAL);
      EXPECT_EQ(bthread_stop(tid), EINVAL);
      EXPECT_EQ(bthread_stopped(tid), 1);
    }
    Join(next);
  });
}

TEST(Stop, FlagLastsButTheInterruptDoesNot) {
  const bthread_t tid = Spawn([] {
    ExpectSleepToFail(kAnHour, ESTOP);
    EXPECT_EQ(bthread_usleep(100), 0);
    EXPECT_EQ(bthread_stopped(bthread_self()), 1);
  });
  EXPECT_EQ(bthread_stopped(tid), 0);
  EXPECT_EQ(bthread_stop(tid), 0);  // Perhaps before it has run.
  Join(tid);
  EXPECT_EQ(ESTOP, -20);
}

TEST(Stop, DoesNotEndAPthreadStackSleep) {
  InBthread(
      [] {
        EXPECT_EQ(bthread_stop(bthread_self()), 0);
        EXPECT_EQ(bthread_usleep(1000), 0);
      },
      &BTHREAD_ATTR_PTHREAD);
}

using ExitTest = EveryCaller;
FOR_EVERY_CALLER(ExitTest);

TEST_P(ExitTest, RunsDestructorsAndNeverReturns) {
  struct Counted {
    ~Counted() { ++*count; }
    int* count;
  };
  int destroyed = 0;
  RunAsCaller([&] {
    const Counted counted{&destroyed};
    try {
      bthread_exit(nullptr);
    } catch (const std::exception&) {
    }
    destroyed = -100;
  });
  EXPECT_EQ(destroyed, 1);
}

TEST(Attributes, ConstantsAndOperators) {
  EXPECT_EQ(BTHREAD_ATTR_DEBUG.flags, BTHREAD_LOG_START_AND_FINISH | BTHREAD_LOG_CONTEXT_SWITCH);
  bthread_attr_t attr = BTHREAD_ATTR_SMALL | BTHREAD_NOSIGNAL;
  EXPECT_EQ(attr.stack_type, BTHREAD_STACKTYPE_SMALL);
  EXPECT_EQ(attr.flags, BTHREAD_NOSIGNAL);
  attr.tag = 3;
  attr = BTHREAD_STACKTYPE_LARGE | BTHREAD_NEVER_QUIT;
  EXPECT_EQ(attr.stack_type, BTHREAD_STACKTYPE_LARGE);
  EXPECT_EQ(attr.flags, BTHREAD_NEVER_QUIT);
  EXPECT_EQ(attr.tag, BTHREAD_TAG_INVALID);
  EXPECT_EQ(bthread_attr_init(&attr), 0);
  EXPECT_EQ(attr.stack_type, BTHREAD_STACKTYPE_NORMAL);
  EXPECT_EQ(bthread_attr_destroy(&attr), 0);
  EXPECT_EQ(bthread_attr_init(nullptr), EINVAL);
}

TEST(Attributes, GetattrGivesWhatWasAskedForAndTheSlotForgetsIt) {
  bthread_attr_t attr = BTHREAD_ATTR_SMALL | BTHREAD_NEVER_QUIT;
  bthread_attr_set_name(&attr, "a name that is longer than thirty-one bytes");
  ASSERT_EQ(bthread_attr_setstacksize(&attr, 100000), 0);
  EXPECT_EQ(bthread_attr_setstacksize(&attr, SIZE_MAX), EINVAL);
  const auto expect_own = [](const char* name, size_t stack_size) {
    bthread_attr_t own;
    size_t bytes = 0;
    ASSERT_EQ(bthread_getattr(bthread_self(), &own), 0);
    EXPECT_STREQ(own.name, name);
    EXPECT_EQ(own.tag, BTHREAD_TAG_DEFAULT);
    EXPECT_EQ(bthread_attr_getstacksize(&own, &bytes), 0);
    EXPECT_EQ(bytes, stack_size);
  };
  InBthread([&] {
    const bthread_t named =
        Spawn([&] { expect_own("a name that is longer than thir", 100000); }, &attr);
    Join(named);
    InBthread([&] { expect_own("", 1 << 20); });
    EXPECT_EQ(bthread_getattr(named, &attr), -1);
    EXPECT_EQ(errno, EINVAL);
  });
}

TEST(Attributes, FilledInFieldByFieldHaveNoStackSize) {
  bthread_attr_t attr;
  memset(static_cast<void*>(&attr), 0x7f, sizeof attr);
  attr.stack_type = BTHREAD_STACKTYPE_NORMAL;
  attr.flags = 0;
  attr.keytable_pool = nullptr;
  attr.tag = BTHREAD_TAG_INVALID;
  size_t bytes = 0;
  EXPECT_EQ(bthread_attr_getstacksize(&attr, &bytes), 0);
  EXPECT_EQ(bytes, 1U << 20);
  InBthread([] {}, &attr);
}

TEST(PthreadStack, RunsOnTheWorkersOwnStack) {
  InBthread(
      [] {
        pthread_attr_t attr;
        void* lowest = nullptr;
        size_t size = 0;
        ASSERT_EQ(pthread_getattr_np(pthread_self(), &attr), 0);
        pthread_attr_getstack(&attr, &lowest, &size);
        pthread_attr_destroy(&attr);
        const auto offset =
            static_cast<char*>(__builtin_frame_address(0)) - static_cast<char*>(lowest);
        EXPECT_LT(static_cast<size_t>(offset), size);
        EXPECT_NE(bthread_self(), INVALID_BTHREAD);
      },
      &BTHREAD_ATTR_PTHREAD);
}

TEST(Pinned, StaysOnItsWorkerThroughEveryKindOfSwitch) {
  const bthread_attr_t attr = BTHREAD_ATTR_NORMAL | BTHREAD_PINNED;
  bthread_mutex_t mutex = BTHREAD_MUTEX_INITIALIZER;
  Join(SpawnMany(
      24,
      [&](int) {
        const pid_t home = gettid();
        for (int round = 0; round < 20; ++round) {
          bthread_mutex_lock(&mutex);
          bthread_yield();
          bthread_mutex_unlock(&mutex);
          bthread_t child = 0;
          const auto nap = [](void*) -> void* { return bthread_usleep(30), nullptr; };
          ASSERT_EQ(bthread_start_urgent(&child, nullptr, nap, nullptr), 0);
          Join(child);
          bthread_usleep(10);
          ASSERT_EQ(gettid(), home);
        }
      },
      &attr));
}

TEST(CoalescedDeadline, IsNeverEarlyAndAtMostAThirtySecondLate) {
  using namespace internal;
  for (const uint64_t micros : {1, 999, 1000, 1049, 20000, 5000000}) {
    const auto length = static_cast<Nanos>(micros) * kMicrosecond;
    const Nanos slack = micros < 1000 ? 0 : std::min<Nanos>(length / 32, 525 * kMicrosecond);
    const Nanos before = Now();
    const Nanos deadline = CoalescedDeadline(micros);
    EXPECT_GE(deadline, before + length);
    EXPECT_LE(deadline, Now() + length + slack);
  }
  EXPECT_EQ(CoalescedDeadline(UINT64_MAX), kNever);
}

}  // namespace
}  // namespace bthread::test
