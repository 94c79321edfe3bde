// Descriptor waits and helper threads under busy and stuck workers, limits, fork and stop.

#include <sys/resource.h>
#include <sys/syscall.h>

#include <algorithm>
#include <filesystem>

#include "base/lifecycle.h"
#include "io/io_support.h"
#include "pool/task_control.h"

namespace bthread::test {
namespace {

bthread_t SpawnWaiter(int fd, std::atomic<bool>* woken = nullptr) {
  return Spawn([=] {
    EXPECT_EQ(bthread_fd_wait(fd, EPOLLIN), 0);
    if (woken != nullptr) *woken = true;
  });
}

// Until the end of the scope, no descriptor can be opened.
class NoDescriptors {
 public:
  NoDescriptors() {
    getrlimit(RLIMIT_NOFILE, &before_);
    const rlimit none{static_cast<rlim_t>(Fd(dup(STDERR_FILENO))), before_.rlim_max};
    EXPECT_EQ(setrlimit(RLIMIT_NOFILE, &none), 0);
  }
  ~NoDescriptors() { setrlimit(RLIMIT_NOFILE, &before_); }

 private:
  rlimit before_{};
};

int64_t OpenDescriptors() {
  using std::filesystem::directory_iterator;
  return std::distance(directory_iterator("/proc/self/fd"), directory_iterator());
}

int HelperThreads() {
  int count = 0;
  for (const auto& task : std::filesystem::directory_iterator("/proc/self/task")) {
    std::string name(32, '\0');
    const Fd file(open((task.path() / "comm").c_str(), O_RDONLY));
    if (read(file, name.data(), name.size()) > 0 && name.find("bthread_helper") == 0) ++count;
  }
  return count;
}

std::atomic<int> g_epoll_ctl_error{0};

ISOLATED_TEST(IoFairnessTest, WaitersAreServedBesideABusyWorker) {
  UseWorkers(1);
  const Link link = SocketPair();
  std::atomic<bool> done{false};
  const auto busy = SpawnMany(2, [&](int) {
    while (!done) bthread_yield();
  });
  InBthread([&] { EXPECT_EQ(bthread_fd_wait(link.reader, EPOLLOUT), 0); });
  const bthread_t waiter = SpawnWaiter(link.reader, &done);
  WaitUntilWatched();
  Put(link.writer);
  Join(waiter);
  Join(busy);
}

ISOLATED_TEST(IoFairnessTest, WatchedWaiterIsServedBesideOneThatIsAlwaysReady) {
  UseWorkers(1);
  const Link link = SocketPair();
  std::atomic<bool> done{false};
  const bthread_t waiter = SpawnWaiter(link.reader, &done);
  WaitUntilWatched();
  InBthread([&] {
    Put(link.writer);
    while (!done) EXPECT_EQ(bthread_fd_wait(link.reader, EPOLLOUT), 0);
  });
  Join(waiter);
}

ISOLATED_TEST(IoFairnessTest, CallsThatKeepSucceedingGiveWay) {
  UseWorkers(1);
  for (const bool polls : {false, true}) {
    const Link link = SocketPair();
    Put(link.writer);
    InBthread([&] {
      std::atomic<bool> ran{false};
      const bthread_t other = Spawn([&] { ran = true; });
      pollfd request{link.reader, POLLIN, 0};
      char byte = 0;
      for (int calls = 0; calls < internal::kCallsPerTurn; ++calls) {
        ASSERT_EQ(
            polls ? bthread_poll(&request, 1, -1) : bthread_recv(link.reader, &byte, 1, MSG_PEEK),
            1);
      }
      EXPECT_TRUE(ran);
      Join(other);
    });
  }
}

// The waiter's worker goes straight from its wait to a task that never switches.
void ExpectServiceBehindAStuckWorker() {
  for (const bool ready_at_once : {true, false}) {
    const Link link = SocketPair();
    if (ready_at_once) Put(link.writer);
    std::atomic<bool> woken{false};
    bthread_t hog = 0;
    InBthread([&] {
      const bthread_attr_t quietly = BTHREAD_ATTR_NORMAL | BTHREAD_NOSIGNAL;
      hog = Spawn(
          [&] {
            while (!ready_at_once && !WatchingDescriptors()) usleep(100);
            Put(link.writer);
            while (!woken) usleep(100);
          },
          &quietly);
      EXPECT_EQ(bthread_fd_wait(link.reader, EPOLLIN), 0);
      woken = true;
    });
    Join(hog);
  }
}

ISOLATED_TEST(IoFairnessTest, IdleWorkerServesTheWaitsOfAStuckOne) {
  UseWorkers(2);
  ExpectServiceBehindAStuckWorker();
}

ISOLATED_TEST(IoFairnessTest, SpareWorkerServesTheWaitsOfTheOnlyOne) {
  ASSERT_EQ(bthread_resize_workers(BTHREAD_TAG_DEFAULT, 1), 0);
  ExpectServiceBehindAStuckWorker();
}

ISOLATED_TEST(IoFairnessTest, CallersThatCannotParkNeedNoFreeWorker) {
  UseWorkers(1);
  Link link = SocketPair();
  const int fd = link.reader.Release();
  const Actor on_the_worker(Caller::kPthreadStack,
                            [fd] { EXPECT_EQ(bthread_fd_wait(fd, EPOLLIN), 0); });
  WaitUntilAwaited(fd);
  const Link other = SocketPair();
  Actor thread(Caller::kPlainThread, [&] { EXPECT_EQ(bthread_fd_wait(other.reader, EPOLLIN), 0); });
  WaitUntilAwaited(other.reader);
  Put(other.writer);
  thread.Join();
  EXPECT_EQ(bthread_close(fd), 0);
}

ISOLATED_TEST(IoFairnessTest, WorkerInThePollerStillTakesTasksAndFiresTimers) {
  UseWorkers(1);
  const Link link = SocketPair();
  const bthread_t waiter = SpawnWaiter(link.reader);
  WaitUntilWatched();
  for (int i = 0; i < 50; ++i) {
    InBthread([] { EXPECT_EQ(bthread_usleep(300), 0); });
  }
  Put(link.writer);
  Join(waiter);
}

ISOLATED_TEST(IoFairnessTest, WaitsOutliveTheirWorkers) {
  UseWorkers(8);
  const Link link = SocketPair();
  const auto waiters =
      SpawnMany(64, [&](int) { EXPECT_EQ(bthread_fd_wait(link.reader, EPOLLIN), 0); });
  UseWorkers(1);
  WaitUntilAwaited(link.reader, waiters.size());
  Put(link.writer);
  Join(waiters);
}

ISOLATED_TEST(IoIdleTest, IdleConnectionsCauseNoWakeUps) {
  if (UnderSanitizer() || UnderEmulator()) GTEST_SKIP() << "they have threads of their own";
  std::vector<Link> links(300);
  std::vector<bthread_t> waiters;
  for (Link& link : links) {
    link = SocketPair();
    waiters.push_back(SpawnWaiter(link.reader));
  }
  // Ends once a stretch passes in which the only thread to have gone to sleep is this one.
  const auto sleeps = [] {
    rusage usage{};
    getrusage(RUSAGE_SELF, &usage);
    return usage.ru_nvcsw;
  };
  for (int64_t before = -2, now = sleeps(); now - before > 1; now = sleeps()) {
    before = now;
    usleep(1100000);
  }
  for (const Link& link : links) Put(link.writer);
  Join(waiters);
}

ISOLATED_TEST(IoLimitsTest, WithoutDescriptorsABthreadGetsAnErrorAndOneMessage) {
  const Link link = SocketPair();
  InBthread([] {});
  {
    const NoDescriptors shortage;
    InBthread([&] {
      for (int i = 0; i < 3; ++i) EXPECT_ERRNO(bthread_fd_wait(link.reader, EPOLLIN), EMFILE);
      EXPECT_EQ(bthread_fd_wait(link.reader, EPOLLOUT), 0);
    });
  }
  EXPECT_EQ(CountInErrors("RLIMIT_NOFILE"), 1);
  const bthread_t waiter = SpawnWaiter(link.reader);
  WaitUntilWatched();
  Put(link.writer);
  Join(waiter);
}

ISOLATED_TEST(IoLimitsTest, WithoutDescriptorsAThreadStillWaitsAndNoticesClose) {
  Link link = SocketPair();
  const int fd = link.reader.Release();
  // UBSan needs descriptors to check a std::thread's start and end, so both are kept outside.
  std::atomic<bool> running{false};
  const Actor closer(Caller::kPlainThread, [&] {
    running = true;
    WaitUntilAwaited(fd);
    EXPECT_EQ(bthread_close(fd), 0);
    WaitUntil([&] { return !running; });
  });
  WaitUntil([&] { return running.load(); });
  {
    const NoDescriptors shortage;
    EXPECT_ERRNO(WaitAtMost(link.writer, EPOLLIN, 50000), ETIMEDOUT);
    EXPECT_EQ(bthread_fd_wait(fd, EPOLLIN), 0);
  }
  running = false;
  EXPECT_EQ(CountInErrors("RLIMIT_NOFILE"), 1);
}

ISOLATED_TEST(IoLimitsTest, WithoutEpollWatchesABthreadGetsAnErrorAndOneMessage) {
  const Link link = SocketPair();
  InBthread([&] {
    g_epoll_ctl_error = ENOSPC;
    for (int i = 0; i < 3; ++i) EXPECT_ERRNO(bthread_fd_wait(link.reader, EPOLLIN), ENOSPC);
    g_epoll_ctl_error = 0;
    EXPECT_ERRNO(WaitAtMost(link.reader, EPOLLIN, kBriefMicros), ETIMEDOUT);
  });
  EXPECT_EQ(CountInErrors("max_user_watches"), 1);
}

ISOLATED_TEST(IoLimitsTest, ThreadsStartNoRuntimeAndLeaveNoDescriptor) {
  const Link link = SocketPair();
  const int64_t before = OpenDescriptors();
  for (int i = 0; i < 5; ++i) {
    Actor(Caller::kPlainThread, [&] {
      EXPECT_ERRNO(WaitAtMost(link.reader, EPOLLIN, 1000), ETIMEDOUT);
    }).Join();
  }
  EXPECT_EQ(OpenDescriptors(), before);
  EXPECT_EQ(internal::TaskControl::IfStarted(), nullptr);
}

// The first eventfd or epoll above that number, or -1. Which number the library gets is not
// certain, since the monitor may have a file open at that moment.
int LibrarysDescriptorAbove(int last) {
  for (int fd = last + 1; fd < last + 16; ++fd) {
    std::error_code closed;
    const std::string target =
        std::filesystem::read_symlink("/proc/self/fd/" + std::to_string(fd), closed);
    if (target.rfind("anon_inode:[event", 0) == 0) return fd;
  }
  return -1;
}

ISOLATED_TEST(IoLimitsTest, ClosedNumbersStayBadAfterTheLibraryTakesThem) {
  const Link link = SocketPair();
  for (const Caller caller : {Caller::kPlainThread, Caller::kBthread}) {
    Actor(caller, [&] {
      const int closed = Fd(dup(link.reader));
      EXPECT_ERRNO(bthread_fd_wait(closed, EPOLLIN), EBADF);
      int taken = -1;
      while ((taken = LibrarysDescriptorAbove(link.writer)) < 0) {
        WaitAtMost(link.reader, EPOLLIN, kBriefMicros);
      }
      EXPECT_ERRNO(bthread_fd_wait(taken, EPOLLIN), EBADF);
    }).Join();
  }
}

ISOLATED_TEST(IoLifeTest, ChildOfAForkHasAPollerAndHelpersOfItsOwn) {
  if (!CanForkWithThreads()) GTEST_SKIP();
  const Link link = SocketPair();
  const bthread_t waiter = SpawnWaiter(link.reader);
  WaitUntilWatched();
  InBthread([] { Blocking([] {}); });
  EXPECT_ERRNO(WaitAtMost(link.writer, EPOLLIN, 1000), ETIMEDOUT);

  const ChildOutcome child = RunInChild([&] {
    EXPECT_FALSE(WatchingDescriptors());
    const Link own = SocketPair();
    ASSERT_EQ(dup2(own.reader, link.reader), link.reader);
    const bthread_t own_waiter = SpawnWaiter(link.reader);
    WaitUntilWatched();
    Put(own.writer);
    Join(own_waiter);
    EXPECT_EQ(bthread_close(link.reader), 0);
    InBthread([] { Blocking([] { EXPECT_EQ(bthread_self(), 0U); }); });
  });
  EXPECT_EQ(child.status, 0) << child.errors;
  EXPECT_EQ(internal::FindDescriptor(0, link.reader)->CountInterests(), 1U);
  Put(link.writer);
  Join(waiter);
}

ISOLATED_TEST(IoLifeTest, StopWorldEndsThePollerAndHelpersButNotThreadsWaits) {
  Link link = SocketPair();
  const int fd = link.reader.Release();
  SpawnWaiter(fd);
  WaitUntilWatched();
  std::atomic<int> stage{0};
  Spawn([&] {
    Blocking([&] {
      stage = 1;
      WaitUntil(internal::WorldStopped);
      stage = 2;
    });
  });
  InBthread([] { Blocking([] {}); });
  WaitUntil([&] { return stage == 1; });
  const Actor thread(Caller::kPlainThread, [fd] { EXPECT_EQ(bthread_fd_wait(fd, EPOLLIN), 0); });
  WaitUntilAwaited(fd, 2);

  bthread_stop_world();
  EXPECT_EQ(stage, 2);
  WaitUntil([] { return HelperThreads() == 0; });
  EXPECT_ERRNO(WaitAtMost(link.writer, EPOLLIN, 1000), ETIMEDOUT);
  Blocking([&] { stage = 3; });
  EXPECT_EQ(stage, 3);
  EXPECT_EQ(bthread_close(fd), 0);
}

ISOLATED_TEST(HelperTest, CallsBeyondTheLimitWaitTheirTurnAndIdleHelpersRetire) {
  constexpr int kLimit = 3;
  EXPECT_EQ(bthread_set_flag("bthread_max_blocking_threads", "0"), EINVAL);
  ASSERT_EQ(bthread_set_flag("bthread_max_blocking_threads", "3"), 0);
  for (int burst = 0; burst < 2; ++burst) {
    std::atomic<int> started{0};
    std::atomic<bool> release{false};
    const auto callers = SpawnMany(20, [&](int) {
      Blocking([&] {
        ++started;
        Blocking([&] { WaitUntil([&] { return release.load(); }); });
      });
    });
    for (const bthread_t caller : callers) WaitUntilParked(caller);
    WaitUntil([&] { return started >= kLimit; });
    EXPECT_EQ(HelperThreads(), kLimit);
    EXPECT_EQ(started, kLimit);
    release = true;
    Join(callers);
    EXPECT_EQ(started, 20);
    if (burst == 0) WaitUntil([] { return HelperThreads() == 0; });
  }
}

ISOLATED_TEST(HelperTest, CallsInARowShareOneHelper) {
  InBthread([] {
    for (int i = 0; i < 200; ++i) Blocking([] {});
  });
  EXPECT_LE(HelperThreads(), 1);
}

ISOLATED_TEST(HelperTest, CallsRunWhenThreadsRunOut) {
  if (UnderSanitizer()) GTEST_SKIP() << "it would report the failure to create a thread";
  InBthread([] {});
  pthread_attr_t usual;
  pthread_attr_t impossible;
  pthread_getattr_default_np(&usual);
  pthread_attr_init(&impossible);
  pthread_attr_setstacksize(&impossible, size_t{1} << 60);

  // With no helper at all, the caller runs it.
  ASSERT_EQ(pthread_setattr_default_np(&impossible), 0);
  InBthread([] { Blocking([] { EXPECT_NE(bthread_self(), 0U); }); });

  // With one that is busy, the call waits for that.
  pthread_setattr_default_np(&usual);
  bthread_t second = 0;
  InBthread([&] {
    Blocking([&] {
      pthread_setattr_default_np(&impossible);
      second = Spawn([] { Blocking([] { EXPECT_EQ(bthread_self(), 0U); }); });
      WaitUntilParked(second);
    });
  });
  Join(second);
  EXPECT_EQ(CountInErrors("RLIMIT_NPROC"), 1);
}

}  // namespace
}  // namespace bthread::test

// Stands in for libc's in this program, because the limit on watches is for the whole machine.
int epoll_ctl(int epoll_fd, int operation, int fd, epoll_event* event) noexcept {
  const int error = bthread::test::g_epoll_ctl_error;
  if (error == 0) return static_cast<int>(syscall(SYS_epoll_ctl, epoll_fd, operation, fd, event));
  errno = error;
  return -1;
}
