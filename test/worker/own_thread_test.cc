// bthread_lock_thread() and its kin.

#include <bthread/io.h>
#include <bthread/scope.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <cfenv>
#include <csignal>
#include <stdexcept>

#include "base/platform.h"
#include "support/test_support.h"

namespace bthread::test {
namespace {

using internal::CurrentThreadId;

// The kernel lists a thread for a moment after it can be joined.
void WaitUntilThreadIsGone(pid_t thread) {
  WaitUntil([thread] { return syscall(SYS_tgkill, getpid(), thread, 0) != 0; });
}

void OnThreadStack(Body body) {
  const auto run = [](void* arg) -> void* {
    (*static_cast<Body*>(arg))();
    return arg;
  };
  void* result = nullptr;
  EXPECT_EQ(bthread_call_on_thread_stack(run, &body, &result), 0);
  EXPECT_EQ(result, &body);
}

bool IsOnThreadsStack() {
  pthread_attr_t attr;
  void* low = nullptr;
  size_t size = 0;
  pthread_getattr_np(pthread_self(), &attr);
  pthread_attr_getstack(&attr, &low, &size);
  pthread_attr_destroy(&attr);
  return reinterpret_cast<uintptr_t>(__builtin_frame_address(0)) -
             reinterpret_cast<uintptr_t>(low) <
         size;
}

TEST(OwnThread, BthreadKeepsItsStateThereAndBack) {
  bthread_key_t key;
  ASSERT_EQ(bthread_key_create(&key, nullptr), 0);
  InBthread([&] {
    const bthread_t id = bthread_self();
    bthread_setspecific(key, &key);
    fesetround(FE_UPWARD);
    const auto check = [&] {
      EXPECT_EQ(errno, EDOM);
      EXPECT_EQ(bthread_self(), id);
      EXPECT_EQ(bthread_getspecific(key), &key);
      EXPECT_EQ(fegetround(), FE_UPWARD);
      EXPECT_EQ(bthread_join(id, nullptr), EINVAL);
      errno = EDOM;
    };
    errno = EDOM;
    ASSERT_EQ(bthread_lock_thread(), 0);
    check();
    ASSERT_EQ(bthread_unlock_thread(), 0);
    check();
  });
  bthread_key_delete(key);
}

TEST(OwnThread, NobodyElseRunsThereAndWaitsDoNotMoveIt) {
  Join(SpawnMany(8, [](int /*index*/) {
    ASSERT_EQ(bthread_lock_thread(), 0);
    const pid_t thread = CurrentThreadId();
    for (int round = 0; round < 20; ++round) {
      InBthread([thread] { EXPECT_NE(CurrentThreadId(), thread); });
      bthread_usleep(50);
      bthread_yield();
      EXPECT_EQ(CurrentThreadId(), thread);
    }
    EXPECT_EQ(bthread_unlock_thread(), 0);
    EXPECT_NE(CurrentThreadId(), thread);
    WaitUntilThreadIsGone(thread);
  }));
}

TEST(OwnThread, LocksNestAndAnUnlockTooManyIsRefused) {
  InBthread([] {
    EXPECT_EQ(bthread_unlock_thread(), EPERM);
    ASSERT_EQ(bthread_lock_thread(), 0);
    const pid_t thread = CurrentThreadId();
    ASSERT_EQ(bthread_lock_thread(), 0);
    EXPECT_EQ(bthread_unlock_thread(), 0);
    EXPECT_EQ(CurrentThreadId(), thread);
    EXPECT_EQ(bthread_unlock_thread(), 0);
    EXPECT_EQ(bthread_unlock_thread(), EPERM);
  });
}

TEST(OwnThread, CallersThatNeverChangeThreadsStayWhereTheyAre) {
  for (const Caller caller : {Caller::kPlainThread, Caller::kPthreadStack}) {
    Actor(caller, [] {
      const pid_t thread = CurrentThreadId();
      EXPECT_EQ(bthread_lock_thread(), 0);
      OnThreadStack([thread] { EXPECT_EQ(CurrentThreadId(), thread); });
      EXPECT_EQ(bthread_unlock_thread(), 0);
    }).Join();
  }
}

TEST(OwnThread, PinnedBthreadReturnsToItsWorker) {
  const bthread_attr_t pinned = BTHREAD_ATTR_NORMAL | BTHREAD_PINNED;
  const auto body = [] {
    const pid_t worker = CurrentThreadId();
    OnThreadStack([worker] { EXPECT_NE(CurrentThreadId(), worker); });
    EXPECT_EQ(CurrentThreadId(), worker);
  };
  InBthread(body, &pinned);
}

TEST(OwnThread, ThreadLocalsAreDestroyedBeforeAJoinReturns) {
  static std::atomic<int> destroyed;
  struct Local {
    ~Local() { ++destroyed; }
  };
  destroyed = 0;
  for (const bool exits : {false, true}) {
    InBthread([exits] {
      ASSERT_EQ(bthread_lock_thread(), 0);
      [[maybe_unused]] thread_local Local local;
      if (exits) bthread_exit(nullptr);
    });
  }
  EXPECT_EQ(destroyed, 2);
}

TEST(OwnThread, InterruptsAndCancellationStillEndItsWaits) {
  const bthread_t sleeper = Spawn([] {
    ASSERT_EQ(bthread_lock_thread(), 0);
    EXPECT_EQ(bthread_usleep(3600000000), -1);
    EXPECT_EQ(errno, EINTR);
  });
  EXPECT_EQ(bthread_interrupt(sleeper), 0);
  Join(sleeper);

  std::array<int, 2> ends{};
  ASSERT_EQ(pipe(ends.data()), 0);
  std::atomic<bthread_t> reader{0};
  Scope scope;
  scope.start([&] {
    ASSERT_EQ(bthread_lock_thread(), 0);
    reader = bthread_self();
    char byte = 0;
    EXPECT_EQ(bthread_read(ends[0], &byte, 1), -1);
    EXPECT_EQ(errno, ECANCELED);
  });
  WaitUntil([&] { return reader != 0; });
  WaitUntilParked(reader);
  scope.cancel();
  scope.join();
  for (const int end : ends) close(end);
}

TEST(OwnThread, CallRunsOnTheThreadsStackAsTheSameBthread) {
  InBthread([] {
    const bthread_t id = bthread_self();
    EXPECT_EQ(bthread_call_on_thread_stack(nullptr, nullptr, nullptr), EINVAL);
    EXPECT_FALSE(IsOnThreadsStack());
    OnThreadStack([id] {
      bthread_usleep(50);
      EXPECT_TRUE(IsOnThreadsStack());
      EXPECT_EQ(bthread_self(), id);
      OnThreadStack([] { EXPECT_TRUE(IsOnThreadsStack()); });
      EXPECT_EQ(bthread_unlock_thread(), EPERM);
    });
    EXPECT_THROW(OnThreadStack([] { throw std::runtime_error("from there"); }), std::runtime_error);
    EXPECT_EQ(bthread_unlock_thread(), EPERM);
  });
}

TEST(OwnThread, ChildThatAsksToDieWithItsParentDiesAtTheUnlock) {
  if (!CanForkWithThreads()) GTEST_SKIP() << "cannot fork here";
  InBthread([] {
    std::array<int, 2> ready{};
    ASSERT_EQ(pipe(ready.data()), 0);
    ASSERT_EQ(bthread_lock_thread(), 0);
    const pid_t child = fork();
    if (child == 0) {
      prctl(PR_SET_PDEATHSIG, SIGKILL);
      close(ready[1]);
      for (;;) pause();
    }
    close(ready[1]);
    char byte = 0;
    EXPECT_EQ(bthread_read(ready[0], &byte, 1), 0);
    int status = 0;
    EXPECT_EQ(waitpid(child, &status, WNOHANG), 0);
    bthread_unlock_thread();
    EXPECT_EQ(waitpid(child, &status, 0), child);
    EXPECT_EQ(status, SIGKILL);
    close(ready[0]);
  });
}

}  // namespace
}  // namespace bthread::test
