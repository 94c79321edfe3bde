#include <bthread/unstable.h>

#include <algorithm>
#include <atomic>
#include <set>

#include "support/test_support.h"

namespace bthread::test {
namespace {

void* Nothing(void* /*arg*/) { return nullptr; }

using StartTest = EveryCaller;
FOR_EVERY_CALLER(StartTest);

TEST_P(StartTest, IdIsStoredBeforeTheFunctionRuns) {
  RunAsCaller([] {
    for (auto* start : {bthread_start_urgent, bthread_start_background}) {
      bthread_t tid = 0;
      const auto check = [](void* arg) -> void* {
        EXPECT_EQ(*static_cast<bthread_t*>(arg), bthread_self());
        return nullptr;
      };
      ASSERT_EQ(start(&tid, nullptr, check, &tid), 0);
      Join(tid);
    }
  });
}

TEST_P(StartTest, BadArgumentsAreRefusedAndStoreNothing) {
  RunAsCaller([] {
    bthread_t tid = 0;
    EXPECT_EQ(bthread_start_background(&tid, nullptr, nullptr, nullptr), EINVAL);
    EXPECT_EQ(bthread_start_urgent(nullptr, nullptr, Nothing, nullptr), EINVAL);
    for (const int tag : {-2, 1, 1 << 16}) {
      bthread_attr_t attr = BTHREAD_ATTR_NORMAL;
      attr.tag = tag;
      EXPECT_EQ(bthread_start_background(&tid, &attr, Nothing, nullptr), EINVAL);
    }
    for (const unsigned type : {0U, 5U, 259U}) {
      bthread_attr_t attr = BTHREAD_ATTR_NORMAL;
      attr.stack_type = type;
      EXPECT_EQ(bthread_start_urgent(&tid, &attr, Nothing, nullptr), EINVAL);
    }
    EXPECT_EQ(tid, 0U);
  });
}

TEST_P(StartTest, BurstFarBeyondTheQueuesRunsEveryTaskOnce) {
  const int count = Scaled(100000);
  std::vector<int> runs(count);
  RunAsCaller([&] { Join(SpawnMany(count, [&](int i) { ++runs[i]; })); });
  EXPECT_EQ(std::count(runs.begin(), runs.end(), 1), count);
}

TEST_P(StartTest, UnsignalledTasksRunAfterAFlush) {
  std::atomic<int> ran{0};
  RunAsCaller([&] {
    const bthread_attr_t attr = BTHREAD_ATTR_NORMAL | BTHREAD_NOSIGNAL;
    const auto tids = SpawnMany(
        100, [&](int) { ++ran; }, &attr);
    bthread_flush();
    Join(tids);
  });
  EXPECT_EQ(ran, 100);
}

TEST_P(StartTest, SuccessLeavesErrnoAlone) {
  RunAsCaller([] {
    errno = EXDEV;
    bthread_t tid = 0;
    const auto spoil = [](void*) -> void* {
      errno = EIO;
      return nullptr;
    };
    ASSERT_EQ(bthread_start_urgent(&tid, nullptr, spoil, nullptr), 0);
    ASSERT_EQ(bthread_join(tid, nullptr), 0);
    ASSERT_EQ(bthread_usleep(100), 0);
    ASSERT_EQ(bthread_yield(), 0);
    EXPECT_EQ(errno, EXDEV);
  });
}

TEST(Start, UrgentRunsOnTheCallersWorker) {
  InBthread([] {
    pid_t child_thread = 0;
    bthread_t tid = 0;
    const auto note = [](void* arg) -> void* {
      *static_cast<pid_t*>(arg) = gettid();
      return nullptr;
    };
    const pid_t parent_thread = gettid();
    ASSERT_EQ(bthread_start_urgent(&tid, nullptr, note, &child_thread), 0);
    Join(tid);
    EXPECT_EQ(child_thread, parent_thread);
  });
}

TEST(Start, EveryProducerBurstsAtOnce) {
  std::atomic<int> ran{0};
  const int each = Scaled(10000);
  Join(SpawnMany(16, [&](int) { Join(SpawnMany(each, [&](int) { ++ran; })); }));
  EXPECT_EQ(ran, 16 * each);
}

TEST(Start, IdsAreNeverIssuedTwice) {
  std::set<bthread_t> seen;
  InBthread([&] {
    for (int i = 0; i < 2000; ++i) {
      const bthread_t tid = Spawn([] {});
      Join(tid);
      EXPECT_TRUE(seen.insert(tid).second);
    }
  });
  EXPECT_EQ(seen.count(INVALID_BTHREAD), 0U);
}

TEST(Start, AboutToQuitIsOnlyAHint) {
  EXPECT_EQ(bthread_about_to_quit(), EPERM);
  for (const unsigned flag : {0U, BTHREAD_NEVER_QUIT, BTHREAD_GLOBAL_PRIORITY, BTHREAD_NOSIGNAL}) {
    const bthread_attr_t attr = BTHREAD_ATTR_NORMAL | flag;
    InBthread(
        [&] {
          EXPECT_EQ(bthread_about_to_quit(), 0);
          bthread_t tid = 0;
          ASSERT_EQ(bthread_start_urgent(&tid, &attr, Nothing, nullptr), 0);
          EXPECT_EQ(bthread_usleep(100), 0);
          Join(tid);
        },
        &attr);
  }
}

TEST(Self, IsZeroOutsideABthread) {
  EXPECT_EQ(bthread_self(), INVALID_BTHREAD);
  EXPECT_EQ(bthread_self_tag(), BTHREAD_TAG_DEFAULT);
  EXPECT_EQ(bthread_equal(7, 7), 1);
  EXPECT_EQ(bthread_equal(7, 8), 0);
}

}  // namespace
}  // namespace bthread::test
