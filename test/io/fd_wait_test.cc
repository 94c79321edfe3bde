// bthread_fd_wait() and bthread_close().

#include <sys/mman.h>
#include <sys/resource.h>

#include <algorithm>
#include <climits>
#include <csignal>

#include "io/io_support.h"

namespace bthread::test {
namespace {

using FdWaitTest = EveryCaller;
FOR_EVERY_CALLER(FdWaitTest);

TEST_P(FdWaitTest, ReadinessIsLevelTriggeredAndLeavesErrnoAlone) {
  const Link link = SocketPair();
  const Actor waiter = Start([&] {
    errno = EDOM;
    for (int i = 0; i < 3; ++i) EXPECT_EQ(bthread_fd_wait(link.reader, EPOLLIN | EPOLLET), 0);
    EXPECT_EQ(errno, EDOM);
    Drain(link.reader);
    EXPECT_ERRNO(WaitAtMost(link.reader, EPOLLIN, kBriefMicros), ETIMEDOUT);
  });
  WaitUntilAwaited(link.reader);
  Put(link.writer);
}

TEST_P(FdWaitTest, BadArgumentsAreRefused) {
  RunAsCaller([] {
    const Link link = SocketPair();
    EXPECT_ERRNO(bthread_fd_wait(-1, EPOLLIN), EINVAL);
    EXPECT_ERRNO(bthread_fd_wait(link.reader, 0), EINVAL);
    EXPECT_ERRNO(bthread_fd_wait(link.reader, EPOLLET), EINVAL);
    const timespec malformed{0, 1000000000};
    EXPECT_ERRNO(bthread_fd_timedwait(link.reader, EPOLLOUT, &malformed), EINVAL);

    EXPECT_EQ(bthread_fd_wait(link.reader, EPOLLOUT), 0);
    for (const int closed : {static_cast<int>(Fd(dup(link.reader))), 1 << 29, INT_MAX}) {
      EXPECT_ERRNO(bthread_fd_wait(closed, EPOLLIN), EBADF);
      EXPECT_ERRNO(WaitAtMost(closed, EPOLLIN, -1), EBADF);
      EXPECT_ERRNO(bthread_close(closed), EBADF);
    }
    EXPECT_ERRNO(bthread_close(-1), EBADF);
  });
}

TEST_P(FdWaitTest, TriesFirstWhateverTheDeadline) {
  RunAsCaller([] {
    const Link link = SocketPair();
    for (const timespec time : {timespec{0, 0}, timespec{-5, 0}, timespec{LONG_MAX, 0}}) {
      EXPECT_EQ(bthread_fd_timedwait(link.reader, EPOLLOUT, &time), 0);
    }
    for (int micros = 0; micros < 50; ++micros) {
      EXPECT_EQ(WaitAtMost(link.reader, EPOLLOUT, micros), 0);
      EXPECT_ERRNO(WaitAtMost(link.reader, EPOLLIN, micros), ETIMEDOUT);
    }
  });
}

TEST_P(FdWaitTest, TimeoutIsNotEarlyAndLeavesNoTrace) {
  RunAsCaller([] {
    const Link link = SocketPair();
    const int64_t start = MonotonicMicros();
    EXPECT_ERRNO(WaitAtMost(link.reader, EPOLLIN, 30000), ETIMEDOUT);
    EXPECT_GE(MonotonicMicros() - start, 30000);
    EXPECT_FALSE(WatchingDescriptors());
    EXPECT_EQ(bthread_fd_wait(link.reader, EPOLLOUT), 0);
  });
}

TEST_P(FdWaitTest, HangUpAndErrorCountAsReady) {
  for (const bool at_reader : {true, false}) {
    Link link = Pipe();
    const int fd = at_reader ? link.reader : link.writer;
    const Actor waiter = Start([fd] { EXPECT_EQ(bthread_fd_wait(fd, EPOLLPRI), 0); });
    WaitUntilAwaited(fd);
    (at_reader ? link.writer : link.reader).Close();
  }
}

TEST_P(FdWaitTest, RegularFilesAreReady) {
  RunAsCaller([] {
    const Fd file(memfd_create("regular", 0));
    for (const unsigned events : {EPOLLIN, EPOLLOUT, EPOLLPRI}) {
      EXPECT_EQ(bthread_fd_wait(file, events), 0);
    }
  });
}

TEST_P(FdWaitTest, EachWaiterOnOneDescriptorGetsItsOwnEvent) {
  const Link link = SocketPair();
  Fill(link.reader);
  std::atomic<bool> readable{false};
  std::vector<Actor> readers;
  std::vector<Actor> writers;
  for (const Caller caller : {GetParam(), Caller::kBthread, Caller::kBthread}) {
    readers.emplace_back(caller, [&] {
      EXPECT_EQ(bthread_fd_wait(link.reader, EPOLLIN), 0);
      EXPECT_TRUE(readable);
    });
    writers.emplace_back(caller, [&] { EXPECT_EQ(bthread_fd_wait(link.reader, EPOLLOUT), 0); });
  }
  WaitUntilAwaited(link.reader, 6);
  WaitUntilWatched();
  Drain(link.writer);
  writers.clear();
  readable = true;
  Put(link.writer);
}

TEST_P(FdWaitTest, CloseEndsEveryWait) {
  Link link = SocketPair();
  const Link quiet = SocketPair();
  const int fd = link.reader.Release();
  std::vector<Actor> waiters;
  for (const Caller caller : {GetParam(), Caller::kBthread, Caller::kPlainThread}) {
    waiters.emplace_back(caller, [&] {
      EXPECT_EQ(WaitAtMost(fd, EPOLLIN, int64_t{3600} * 1000000), 0);
      // The wake-up has left nothing behind to end the next wait.
      EXPECT_ERRNO(WaitAtMost(quiet.reader, EPOLLIN, 1000), ETIMEDOUT);
    });
  }
  WaitUntilAwaited(fd, 3);
  EXPECT_EQ(bthread_close(fd), 0);
}

TEST_P(FdWaitTest, NumberCanBeReusedAfterAPlainClose) {
  RunAsCaller([] {
    for (const bool old_file_stays_open : {false, true}) {
      const Link old_link = SocketPair();
      const Link new_link = SocketPair();
      const int number = old_link.reader;
      const Fd keeper(old_file_stays_open ? dup(number) : -1);
      EXPECT_ERRNO(WaitAtMost(number, EPOLLIN, kBriefMicros), ETIMEDOUT);
      ASSERT_EQ(dup2(new_link.reader, number), number);

      std::atomic<bool> written{false};
      const Actor writer(Caller::kPlainThread, [&] {
        WaitUntilAwaited(number);
        if (old_file_stays_open) Put(old_link.writer);
        usleep(kBriefMicros);  // The old file's chance to end the wait.
        written = true;
        Put(new_link.writer);
      });
      EXPECT_EQ(bthread_fd_wait(number, EPOLLIN), 0);
      EXPECT_TRUE(written);
    }
  });
}

TEST_P(FdWaitTest, HighestNumberWorks) {
  rlimit limit{};
  ASSERT_EQ(getrlimit(RLIMIT_NOFILE, &limit), 0);
  limit.rlim_cur = std::min<rlim_t>(limit.rlim_max, (1 << 20) + 2);
  ASSERT_EQ(setrlimit(RLIMIT_NOFILE, &limit), 0);
  const Link link = SocketPair();
  const Fd high(fcntl(link.reader, F_DUPFD, limit.rlim_cur - 1));
  const Actor waiter = Start([&] { EXPECT_EQ(bthread_fd_wait(high, EPOLLIN), 0); });
  WaitUntilAwaited(high);
  Put(link.writer);
}

TEST_P(FdWaitTest, InterruptIsLeftPending) {
  if (GetParam() == Caller::kPlainThread) GTEST_SKIP() << "only a bthread can be interrupted";
  const Link link = SocketPair();
  const Actor waiter = Start([&] {
    char byte = 0;
    EXPECT_EQ(bthread_fd_wait(link.reader, EPOLLIN), 0);
    EXPECT_EQ(read(link.reader, &byte, 1), 1);
    bthread_mutex_t mutex = BTHREAD_MUTEX_INITIALIZER;
    bthread_cond_t never_signalled = BTHREAD_COND_INITIALIZER;
    bthread_mutex_lock(&mutex);
    EXPECT_EQ(bthread_cond_wait(&never_signalled, &mutex), 0);
    bthread_mutex_unlock(&mutex);
  });
  WaitUntilAwaited(link.reader);
  EXPECT_EQ(bthread_interrupt(waiter.tid()), 0);
  usleep(kBriefMicros);  // Its chance to end the wait.
  Put(link.writer);
}

TEST_P(FdWaitTest, SignalsNeitherEndNorLengthenAWait) {
  struct sigaction action {};
  action.sa_handler = [](int) {};
  ASSERT_EQ(sigaction(SIGUSR1, &action, nullptr), 0);
  RunAsCaller([] {
    const Link link = SocketPair();
    std::atomic<bool> done{false};
    // A wait that began afresh at each signal would never end.
    const Actor pest(Caller::kPlainThread, [&done, target = pthread_self()] {
      for (; !done; usleep(500)) pthread_kill(target, SIGUSR1);
    });
    const int64_t start = MonotonicMicros();
    EXPECT_ERRNO(WaitAtMost(link.reader, EPOLLIN, 50000), ETIMEDOUT);
    EXPECT_GE(MonotonicMicros() - start, 50000);
    done = true;
  });
}

// Whichever comes first, the wait ends: by the close, or by finding the descriptor closed.
TEST_P(FdWaitTest, WaitThatRacesWithCloseEnds) {
  if (UnderSanitizer()) GTEST_SKIP() << "the race on the descriptor is deliberate";
  constexpr int kNumber = 900;  // Too high for the library to take for itself meanwhile.
  for (int round = 0; round < Scaled(300); ++round) {
    const Link link = SocketPair();
    ASSERT_EQ(dup2(link.reader, kNumber), kNumber);
    std::atomic<bool> started{false};
    const Actor waiter = Start([&] {
      started = true;
      const int error = ErrorOf(bthread_fd_wait(kNumber, EPOLLIN));
      EXPECT_TRUE(error == 0 || error == EBADF) << error;
    });
    while (!started) sched_yield();
    internal::SpinUntil(internal::Now() + round * int64_t{100});
    EXPECT_EQ(bthread_close(kNumber), 0);
  }
}

TEST(ManyFdWaitsTest, CrowdOnOneDescriptorIsWoken) {
  const Link link = SocketPair();
  const int count = Scaled(5000);
  const auto tids = SpawnMany(
      count, [&](int) { EXPECT_EQ(bthread_fd_wait(link.reader, EPOLLIN), 0); },
      &BTHREAD_ATTR_SMALL);
  WaitUntilAwaited(link.reader, count);
  Put(link.writer);
  Join(tids);
}

// Timeouts race with readiness at every stage of a wait. Each descriptor has one reader, so a wait
// that succeeds must be followed by a read that does.
TEST(ManyFdWaitsTest, NoWakeUpIsLostOrSpurious) {
  constexpr int kPairs = 24;
  std::vector<Link> links(kPairs);
  std::generate(links.begin(), links.end(), [] { return SocketPair(); });
  Join(SpawnMany(2 * kPairs, [&](int me) {
    const bool client = me % 2 == 0;
    const int fd = client ? links[me / 2].writer : links[me / 2].reader;
    for (int round = 0; round < Scaled(400); ++round) {
      if (client) Put(fd);
      const bool timed = (round + me) % 3 != 0;
      while ((timed ? WaitAtMost(fd, EPOLLIN, 20 + round) : bthread_fd_wait(fd, EPOLLIN)) != 0) {
        ASSERT_EQ(errno, ETIMEDOUT);
      }
      char byte = 0;
      ASSERT_EQ(read(fd, &byte, 1), 1);
      if ((round + me) % 7 == 0) bthread_usleep(100);
      if (!client) Put(fd);
    }
  }));
  EXPECT_FALSE(WatchingDescriptors());
}

}  // namespace
}  // namespace bthread::test
