// The number of workers, tags, hooks and the flags that set them.

#include <bthread/unstable.h>
#include <gflags/gflags.h>
#include <sys/prctl.h>

#include <array>
#include <atomic>

#include "base/platform.h"
#include "pool/cpu_set.h"
#include "pool/task_control.h"
#include "support/test_support.h"

namespace bthread {
DECLARE_int32(bthread_concurrency);
DECLARE_bool(bthread_enable_cpu_clock_stat);
}  // namespace bthread

namespace bthread::test {
namespace {

std::atomic<int> g_started{0};

void CountStarts() {
  ASSERT_EQ(bthread_set_worker_startfn([] { ++g_started; }), 0);
}
void Set(const char* name, const char* value) {
  ASSERT_EQ(bthread_set_flag(name, value), 0) << name;
}

int LiveWorkers(int tag = 0) {
  const internal::WorkerPool* pool = internal::TaskControl::IfStarted()->pool(tag);
  int live = 0;
  for (int i = 0; i < pool->worker_count(); ++i) live += pool->group(i)->retired() ? 0 : 1;
  return live;
}

// Returns only if that many workers run at once.
void OccupyWorkers(int count, const bthread_attr_t* attr = nullptr) {
  std::atomic<int> arrived{0};
  Join(SpawnMany(
      count,
      [&](int) {
        for (++arrived; arrived < count;) usleep(200);
      },
      attr));
}

ISOLATED_TEST(Concurrency, DefaultIsNineOrTheCpusAndAllCanBlock) {
  const int expected = std::max(9, internal::UsableCpuCount());
  EXPECT_EQ(bthread_getconcurrency(), expected);
  EXPECT_EQ(internal::TaskControl::IfStarted(), nullptr);
  Set("bthread_max_spare_workers", "0");
  OccupyWorkers(expected);
  EXPECT_EQ(LiveWorkers(), expected);
  EXPECT_EQ(ErrorsSoFar(), "");
}

ISOLATED_TEST(Concurrency, BeforeTheStartTheFirstCallSetsAndLaterOnesRaise) {
  EXPECT_EQ(bthread_setconcurrency(3), EINVAL);
  EXPECT_EQ(bthread_setconcurrency(1025), EINVAL);
  for (const int workers : {5, 7, 4}) EXPECT_EQ(bthread_setconcurrency(workers), 0);
  EXPECT_EQ(bthread_getconcurrency(), 7);
  InBthread([] {});
  EXPECT_EQ(LiveWorkers(), 7);
}

ISOLATED_TEST(Concurrency, AfterTheStartItOnlyGrows) {
  FLAGS_bthread_concurrency = 5;
  CountStarts();
  InBthread([] {});
  EXPECT_EQ(bthread_setconcurrency(4), EPERM);
  EXPECT_EQ(gflags::SetCommandLineOption("bthread_concurrency", "4"), "");
  EXPECT_EQ(bthread_setconcurrency(5), 0);
  EXPECT_EQ(bthread_setconcurrency(6), 0);
  EXPECT_NE(gflags::SetCommandLineOption("bthread_concurrency", "8"), "");
  EXPECT_EQ(bthread_getconcurrency(), 8);
  WaitUntil([] { return g_started == 8; });
}

ISOLATED_TEST(Concurrency, OnDemandStartsAtTheMinimumAndStopsAtTheCeiling) {
  Set("bthread_max_spare_workers", "0");
  Set("bthread_concurrency", "12");
  Set("bthread_min_concurrency", "4");
  InBthread([] {});
  EXPECT_EQ(LiveWorkers(), 4);
  EXPECT_EQ(bthread_getconcurrency(), 12);
  Set("bthread_min_concurrency", "6");
  EXPECT_EQ(LiveWorkers(), 6);
  EXPECT_EQ(bthread_setconcurrency(5), EINVAL);
  EXPECT_EQ(bthread_setconcurrency(10), 0);
  OccupyWorkers(10);
  Join(SpawnMany(30, [](int) { usleep(10000); }));
  EXPECT_EQ(LiveWorkers(), 10);
}

ISOLATED_TEST(Resize, ShrinkingLosesNoTaskOrTimer) {
  ASSERT_EQ(bthread_resize_workers(0, 16), 0);
  std::atomic<bool> stop{false};
  const auto busy = SpawnMany(64, [&](int me) {
    while (!stop) me % 2 == 0 ? Join(Spawn([] {})) : void(bthread_usleep(300));
  });
  const auto sleepers = SpawnMany(32, [](int) { EXPECT_EQ(bthread_usleep(200000), 0); });
  for (const int workers : {3, 12, 1, 20, 2, 1}) {
    ASSERT_EQ(bthread_resize_workers(0, workers), 0);
    EXPECT_EQ(bthread_getconcurrency(), workers);
    InBthread([] { bthread_usleep(1000); });
  }
  Join(sleepers);
  stop = true;
  Join(busy);
  WaitUntil([] { return LiveWorkers() == 1; });
}

ISOLATED_TEST(Resize, WorksFromABthreadAndWaitsForPinnedOnes) {
  EXPECT_EQ(bthread_resize_workers(0, 0), EINVAL);
  EXPECT_EQ(bthread_resize_workers(0, 1025), EINVAL);
  EXPECT_EQ(bthread_resize_workers(1, 4), EINVAL);
  ASSERT_EQ(bthread_resize_workers(0, 4), 0);
  const bthread_attr_t attr = BTHREAD_ATTR_NORMAL | BTHREAD_PINNED;
  std::atomic<int> arrived{0};
  Join(SpawnMany(
      4,
      [&](int) {
        const pid_t home = gettid();
        for (++arrived; arrived < 4;) usleep(200);
        EXPECT_EQ(bthread_resize_workers(0, 1), 0);
        bthread_usleep(5000);
        InBthread([] {}, &attr);
        EXPECT_EQ(gettid(), home);
      },
      &attr));
  WaitUntil([] { return LiveWorkers() == 1; });
}

ISOLATED_TEST(Tags, AreSeparatePoolsThatABthreadNeverLeaves) {
  Set("task_group_ntags", "3");
  Set("bthread_concurrency", "13");
  static thread_local int worker_tag = -1;
  ASSERT_EQ(bthread_set_tagged_worker_startfn([](bthread_tag_t tag) { worker_tag = tag; }), 0);
  static const auto thread_tag = []() __attribute__((noinline)) { return worker_tag; };
  bthread_mutex_t shared = BTHREAD_MUTEX_INITIALIZER;
  std::vector<bthread_t> tids;
  for (int i = 0; i < 12; ++i) {
    bthread_attr_t attr = BTHREAD_ATTR_NORMAL;
    attr.tag = i % 3;
    tids.push_back(Spawn(
        [&shared, attr]() mutable {
          const int tag = attr.tag;
          attr.tag = (tag + 1) % 3;
          for (int round = 0; round < 20; ++round) {
            bthread_mutex_lock(&shared);
            InBthread([&] { EXPECT_EQ(bthread_self_tag(), tag); });
            InBthread([&] { EXPECT_EQ(thread_tag(), attr.tag); }, &attr);
            bthread_mutex_unlock(&shared);
            ASSERT_EQ(thread_tag(), tag);
          }
        },
        &attr));
  }
  Join(tids);
  EXPECT_EQ(bthread_getconcurrency_by_tag(0), 5);
  EXPECT_EQ(bthread_getconcurrency_by_tag(2), 4);
  EXPECT_EQ(bthread_set_flag("task_group_ntags", "4"), EINVAL);
}

ISOLATED_TEST(Tags, EachIsResizedAloneAndMovesTheTotal) {
  Set("task_group_ntags", "2");
  Set("bthread_concurrency", "8");
  EXPECT_EQ(bthread_setconcurrency_by_tag(9, BTHREAD_TAG_INVALID), 0);
  EXPECT_EQ(bthread_setconcurrency_by_tag(9, 2), EINVAL);
  EXPECT_EQ(bthread_setconcurrency_by_tag(6, 1), 0);
  EXPECT_EQ(bthread_setconcurrency_by_tag(5, 1), EPERM);
  EXPECT_EQ(bthread_set_flag("bthread_current_tag", "2"), EINVAL);
  Set("bthread_current_tag", "0");
  Set("bthread_concurrency_by_tag", "7");
  EXPECT_EQ(LiveWorkers(0), 7);
  EXPECT_EQ(LiveWorkers(1), 6);
  EXPECT_EQ(bthread_getconcurrency(), 13);
}

ISOLATED_TEST(WorkerSetup, NamesBindsAndRunsHooksFirst) {
  EXPECT_EQ(bthread_set_worker_startfn(nullptr), EINVAL);
  EXPECT_EQ(bthread_set_tagged_worker_startfn(nullptr), EINVAL);
  static thread_local bool hooked = false;
  g_worker_startfn = [] { hooked = true; };
  const int cpu = sched_getcpu();
  Set("cpu_set", ("0:" + std::to_string(cpu)).c_str());
  InBthread([cpu] {
    EXPECT_TRUE(hooked);
    std::array<char, 16> name{};
    prctl(PR_GET_NAME, name.data());
    EXPECT_EQ(std::string(name.data(), 10), "bthread:0-");
    cpu_set_t set;
    ASSERT_EQ(sched_getaffinity(0, sizeof set, &set), 0);
    EXPECT_TRUE(CPU_COUNT(&set) == 1 && CPU_ISSET(cpu, &set));
  });
}

TEST(CpuSet, Syntax) {
  using internal::CpuSets;
  using internal::ParseCpuSets;
  EXPECT_EQ(ParseCpuSets("5,0-2,1"), (CpuSets{{-1, {0, 1, 2, 5}}}));
  EXPECT_EQ(ParseCpuSets("0:0-1;3:6,9"), (CpuSets{{0, {0, 1}}, {3, {6, 9}}}));
  for (const char* bad : {"a", "3-1", "1,", "-1", "0:", "0:1;0:2", "1;2", "99999", "0:1;2", " 1"}) {
    EXPECT_FALSE(ParseCpuSets(bad).has_value()) << bad;
  }
}

ISOLATED_TEST(Flags, BadValueIsRefusedWithOneMessageThatSaysWhatIsAllowed) {
  const int before = bthread_getconcurrency();
  for (const char* bad : {"2", "many", "", "99999999999"}) {
    EXPECT_EQ(bthread_set_flag("bthread_concurrency", bad), EINVAL);
  }
  EXPECT_EQ(CountInErrors("flag bthread_concurrency refuses"), 4);
  EXPECT_EQ(CountInErrors("from 4 to 1024"), 4);
  EXPECT_EQ(bthread_getconcurrency(), before);
  EXPECT_EQ(bthread_set_flag("cpu_set", "x"), EINVAL);
  EXPECT_EQ(bthread_set_flag("no_such_flag", "1"), EINVAL);
  EXPECT_EQ(CountInErrors("no_such_flag"), 1);
  EXPECT_EQ(bthread_set_flag(nullptr, "1"), EINVAL);
  Set("brpc_timer_num_buckets", "7");
}

ISOLATED_TEST(Flags, EnvironmentGivesDefaultsAndABadOneIsIgnored) {
  setenv("FLAGS_bthread_concurrency", "16", 1);
  setenv("FLAGS_stack_size_normal", "tiny", 1);
  InBthread([] {});
  EXPECT_EQ(LiveWorkers(), 16);
  EXPECT_EQ(CountInErrors("flag stack_size_normal refuses \"tiny\""), 1);
}

ISOLATED_TEST(Flags, EnvironmentCanSizeOneTag) {
  setenv("FLAGS_bthread_current_tag", "0", 1);
  setenv("FLAGS_bthread_concurrency_by_tag", "4", 1);
  InBthread([] {});
  EXPECT_EQ(LiveWorkers(), 4);
}

ISOLATED_TEST(Flags, WhatTheProgramSetsBeatsTheEnvironment) {
  setenv("FLAGS_bthread_concurrency", "16", 1);
  FLAGS_bthread_concurrency = 5;
  EXPECT_EQ(bthread_getconcurrency(), 5);
}

ISOLATED_TEST(Flags, TinyQueuesSpillAndLoseNothing) {
  Set("task_group_runqueue_capacity", "2");
  std::atomic<int> ran{0};
  Join(SpawnMany(8,
                 [&](int) { Join(SpawnMany(25, [&](int) { ran += bthread_usleep(100) + 1; })); }));
  EXPECT_EQ(ran, 200);
}

ISOLATED_TEST(CpuClock, IsOffByDefault) {
  InBthread([] { EXPECT_EQ(bthread_cpu_clock_ns(), 0U); });
}

ISOLATED_TEST(CpuClock, CountsOnlyTheCallersOwnRunning) {
  FLAGS_bthread_enable_cpu_clock_stat = true;
  EXPECT_EQ(bthread_cpu_clock_ns(), 0U);
  const auto burn = [](uint64_t nanos) {
    while (bthread_cpu_clock_ns() < nanos) {
    }
  };
  InBthread([&] {
    burn(2000000);
    const uint64_t before = bthread_cpu_clock_ns();
    InBthread([&] { burn(100000000); });
    EXPECT_GE(bthread_cpu_clock_ns(), before);
    EXPECT_LT(bthread_cpu_clock_ns(), before + 100000000);
  });
}

ISOLATED_TEST(Logging, OnlyBthreadsThatAskAreLogged) {
  InBthread([] { bthread_usleep(100); });
  EXPECT_EQ(ErrorsSoFar(), "");
  InBthread([] { bthread_usleep(100); }, &BTHREAD_ATTR_DEBUG);
  for (const char* event : {" starts", "switched out", "switched in", " finishes"}) {
    EXPECT_EQ(CountInErrors(event), 1) << event;
  }
}

}  // namespace
}  // namespace bthread::test
