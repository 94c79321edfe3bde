// What the library's threads take from the process, and how a pool gets more of them.

#include <bthread/io.h>
#include <bthread/unstable.h>
#include <dlfcn.h>
#include <sched.h>
#include <sys/resource.h>

#include <atomic>

#include "pool/task_control.h"
#include "support/test_support.h"

static std::atomic<int> g_threads_left{INT32_MAX};

#if !defined(BTHREAD_ASAN) && !defined(BTHREAD_TSAN)  // They must see every thread begin.
// Stands in for libc's, so that a test can make threads run out.
extern "C" int pthread_create(pthread_t* thread, const pthread_attr_t* attr, void* (*run)(void*),
                              void* arg) noexcept {
  static const auto kReal = reinterpret_cast<decltype(&pthread_create)>(dlsym(RTLD_NEXT, __func__));
  return g_threads_left-- > 0 ? kReal(thread, attr, run, arg) : EAGAIN;
}
#endif

namespace bthread::test {
namespace {

int AllowedCpus() {
  cpu_set_t allowed;
  EXPECT_EQ(sched_getaffinity(0, sizeof allowed, &allowed), 0);
  return CPU_COUNT(&allowed);
}

int Niceness() { return getpriority(PRIO_PROCESS, gettid()); }

void BindAndLowerThisThread() {
  cpu_set_t only;
  CPU_ZERO(&only);
  CPU_SET(sched_getcpu(), &only);
  ASSERT_EQ(sched_setaffinity(0, sizeof only, &only), 0);
  ASSERT_EQ(setpriority(PRIO_PROCESS, gettid(), Niceness() + 1), 0);
}

// Returns only once that many bthreads have held a worker at the same time.
void OnThatManyWorkers(int count, const Body& body) {
  std::atomic<int> arrived{0};
  Join(SpawnMany(count, [&](int) {
    body();
    for (++arrived; arrived < count;) usleep(200);
  }));
}

// Regular workers, spares, and the helpers of bthread_blocking().
void ExpectEveryThreadToHave(int cpus, int niceness) {
  Body check = [&] {
    EXPECT_EQ(AllowedCpus(), cpus);
    // Only the privileged may raise a priority again.
    EXPECT_TRUE(Niceness() == niceness || geteuid() != 0) << Niceness();
  };
  OnThatManyWorkers(bthread_getconcurrency() + 2, check);
  const auto call = [](void* body) -> void* {
    (*static_cast<Body*>(body))();
    return nullptr;
  };
  InBthread([&] { bthread_blocking(call, &check); });
}

ISOLATED_TEST(ThreadSettings, AreNotThoseOfTheFirstCaller) {
  std::thread([] {
    BindAndLowerThisThread();
    InBthread([] {});
  }).join();
  ExpectEveryThreadToHave(AllowedCpus(), Niceness());
}

ISOLATED_TEST(ThreadSettings, AreThoseOfTheProcessWhenTheRuntimeStarted) {
  const int cpus = AllowedCpus();
  const int niceness = Niceness();
  const bthread_t first = Spawn([] {});
  BindAndLowerThisThread();
  Join(first);
  ExpectEveryThreadToHave(cpus, niceness);
}

ISOLATED_TEST(ThreadSettings, FollowAProcessThatIsBoundAsAWhole) {
  BindAndLowerThisThread();
  ExpectEveryThreadToHave(1, Niceness());
}

ISOLATED_TEST(OutOfThreads, AShortageAtTheStartLeavesNoLastingHarm) {
  if (!CanForkWithThreads()) GTEST_SKIP();
  for (int allowed = 1; allowed <= 3; ++allowed) {
    RunIsolated([allowed] {
      g_threads_left = allowed;
      InBthread([] {});
      g_threads_left = INT32_MAX;
      OnThatManyWorkers(5, [] {});
    });
  }
}

ISOLATED_TEST(StuckWorkers, ASpinWaitEndsWithoutAWord) {
  ASSERT_EQ(bthread_resize_workers(0, 1), 0);
  std::atomic<int> arrived{0};
  Join(SpawnMany(3, [&](int) {
    for (++arrived; arrived < 3;) {
    }
  }));
  EXPECT_EQ(ErrorsSoFar(), "");
}

// A single worker keeps the monitor looking, but that must not keep it from the other tag.
ISOLATED_TEST(StuckWorkers, AnUnflushedTaskRunsBesideABusyTag) {
  ASSERT_EQ(bthread_set_flag("task_group_ntags", "2"), 0);
  ASSERT_EQ(bthread_resize_workers(1, 1), 0);
  std::atomic<bool> ran{false};
  const auto await_child = [&] {
    while (!ran) usleep(200);
  };
  bthread_attr_t other_tag = BTHREAD_ATTR_NORMAL;
  other_tag.tag = 1;
  const bthread_t hog = Spawn(await_child, &other_tag);
  InBthread([&] {
    internal::ParkingLot& lot = internal::Scheduler::Of(0)->lot();
    while (lot.counts().asleep() < lot.enlisted() - 1) usleep(200);
    const bthread_attr_t quiet = BTHREAD_ATTR_NORMAL | BTHREAD_NOSIGNAL;
    const bthread_t child = Spawn([&] { ran = true; }, &quiet);
    await_child();
    Join(child);
  });
  Join(hog);
}

// Each is on a worker of its own as that is dismissed, and leaves it nothing but a timer.
ISOLATED_TEST(Resize, TimersOfARetiredWorkerStillFire) {
  ASSERT_EQ(bthread_resize_workers(0, 3), 0);
  std::atomic<int> arrived{0};
  std::atomic<bool> dismissed{false};
  std::vector<bthread_t> sleepers;
  for (int count = 1; count <= 3; ++count) {
    sleepers.push_back(Spawn([&] {
      for (++arrived; !dismissed;) usleep(200);
      EXPECT_EQ(bthread_usleep(30000), 0);
    }));
    WaitUntil([&] { return arrived == count; });
  }
  ASSERT_EQ(bthread_resize_workers(0, 1), 0);
  dismissed = true;
  Join(sleepers);
}

}  // namespace
}  // namespace bthread::test
