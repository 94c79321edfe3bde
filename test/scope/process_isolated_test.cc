// Signal waits, and scopes across a fork.

#include <bthread/signals.h>
#include <sys/wait.h>
#include <unistd.h>

#include <atomic>
#include <csignal>

#include "scope/scope_support.h"

namespace bthread::test {
namespace {

int WaitBriefly(int signal) {
  const timespec soon = MicrosFromNow(1000);
  return bthread_signal_wait(&signal, 1, nullptr, &soon);
}

bool HasDefaultAction(int signal) {
  struct sigaction action {};
  return sigaction(signal, nullptr, &action) == 0 && action.sa_handler == SIG_DFL;
}

ISOLATED_TEST(SignalWait, ParksOnlyItsBthreadAndNeedsNoMask) {
  ASSERT_EQ(bthread_resize_workers(BTHREAD_TAG_DEFAULT, 1), 0);
  int received = 0;
  const bthread_t waiter = Spawn([&] { received = wait_for_signal({SIGINT, SIGTERM}); });
  WaitUntilParked(waiter);
  InBthread([] { kill(getpid(), SIGTERM); });
  Join(waiter);
  EXPECT_EQ(received, SIGTERM);
}

ISOLATED_TEST(SignalWait, CaughtSignalIsKeptForOneWaitEvenThroughACancelledOne) {
  ASSERT_EQ(bthread_signal_catch(SIGHUP), 0);
  raise(SIGHUP);
  raise(SIGHUP);
  InCancelledMember([] { EXPECT_EQ(wait_for_signal({SIGHUP}), 0); });
  EXPECT_EQ(WaitBriefly(SIGUSR1), ETIMEDOUT);
  errno = EDOM;
  EXPECT_EQ(WaitBriefly(SIGHUP), 0);
  EXPECT_EQ(WaitBriefly(SIGHUP), ETIMEDOUT);
  EXPECT_EQ(errno, EDOM);
}

ISOLATED_TEST(SignalWait, EachSignalEndsOneWait) {
  std::atomic<int> ended{0};
  Scope scope;
  for (int i = 0; i < 3; ++i) {
    StartAndPark(&scope, [&] { ended += wait_for_signal({SIGRTMIN}) != 0 ? 1 : 0; });
  }
  raise(SIGRTMIN);
  WaitUntil([&] { return ended != 0; });
  scope.cancel();
  scope.join();
  EXPECT_EQ(ended, 1);
}

ISOLATED_TEST(SignalWait, ReleaseRestoresTheFormerAction) {
  EXPECT_EQ(bthread_signal_release(SIGTERM), EINVAL);
  EXPECT_EQ(bthread_signal_catch(SIGTERM), 0);
  EXPECT_EQ(bthread_signal_catch(SIGTERM), 0);
  raise(SIGTERM);
  EXPECT_EQ(bthread_signal_release(SIGTERM), 0);
  EXPECT_TRUE(HasDefaultAction(SIGTERM));
  EXPECT_EQ(WaitBriefly(SIGTERM), ETIMEDOUT);
}

ISOLATED_TEST(SignalWait, BadInputCatchesNothing) {
  for (const int bad : {0, -1, SIGKILL, SIGSEGV, SIGRTMIN - 1, NSIG}) {
    EXPECT_EQ(bthread_signal_catch(bad), EINVAL);
    EXPECT_EQ(bthread_signal_release(bad), EINVAL);
    EXPECT_THROW(wait_for_signal({SIGTERM, bad}), std::system_error);
  }
  EXPECT_THROW(wait_for_signal({}), std::system_error);
  EXPECT_TRUE(HasDefaultAction(SIGTERM));
}

ISOLATED_TEST(Fork, ChildHasNeitherTheParentsScopesNorItsSignalWaits) {
  if (!CanForkWithThreads()) GTEST_SKIP();
  ASSERT_EQ(bthread_signal_catch(SIGTERM), 0);
  Scope scope;
  scope.cancel();
  scope.start([&scope] {
    const ChildOutcome child = RunInChild([&scope] {
      EXPECT_EQ(bthread_cancelled(), 0);
      EXPECT_EQ(bthread_scope_join(scope.handle()), EINVAL);
      InCancelledMember(SleepUntilCancelled);
      EXPECT_TRUE(HasDefaultAction(SIGTERM));
      EXPECT_EQ(bthread_signal_catch(SIGTERM), 0);
      raise(SIGTERM);
    });
    EXPECT_EQ(child.status, 0) << child.errors;
  });
  scope.join();
  EXPECT_EQ(WaitBriefly(SIGTERM), ETIMEDOUT);
}

}  // namespace
}  // namespace bthread::test
