// bthread_read(), bthread_write() and the calls on sockets.

#include <sys/mman.h>
#include <sys/stat.h>

#include <csignal>

#include "io/io_support.h"

namespace bthread::test {
namespace {

// The kernel cannot be asked not to block on a named pipe, as on any pipe before Linux 6.4.
Link NamedPipe() {
  const std::string path = testing::TempDir() + "bthread_fifo_" + std::to_string(getpid());
  EXPECT_EQ(mkfifo(path.c_str(), 0600), 0);
  Link link{Fd(open(path.c_str(), O_RDONLY | O_NONBLOCK)), Fd(open(path.c_str(), O_WRONLY))};
  unlink(path.c_str());
  return link;
}

Link UnixPair() { return SocketPair(SOCK_STREAM); }

using Check = std::function<void(Link& link, bool blocking)>;

void InBothModes(std::initializer_list<Link (*)()> kinds, const Check& check) {
  int kind = 0;
  for (const auto make : kinds) {
    for (const bool blocking : {true, false}) {
      SCOPED_TRACE(testing::Message() << "kind " << kind << ", blocking " << blocking);
      Link link = make();
      for (const Fd* end : {&link.reader, &link.writer}) SetBlocking(*end, blocking);
      check(link, blocking);
      for (const Fd* end : {&link.reader, &link.writer}) {
        EXPECT_TRUE(*end < 0 || IsBlocking(*end) == blocking);
      }
    }
    ++kind;
  }
}
void OnSockets(const Check& check) { InBothModes({UnixPair, TcpPair}, check); }
void OnStreams(const Check& check) { InBothModes({UnixPair, TcpPair, Pipe, NamedPipe}, check); }

// Keeps a socket from swallowing a whole test's data. It has no effect on a pipe.
void LimitBuffer(int fd) {
  const int size = 64 << 10;
  setsockopt(fd, SOL_SOCKET, SO_SNDBUF, &size, sizeof(size));
}

std::string Pattern() {
  std::string bytes(1 << 20, '\0');
  for (size_t i = 0; i < bytes.size(); i += 251) bytes[i] = static_cast<char>(i / 251);
  return bytes;
}

std::string Receive(int fd, size_t size, int flags) {
  std::string bytes(size, '\0');
  const ssize_t got = bthread_recv(fd, bytes.data(), size, flags);
  return got < 0 ? "error " + std::to_string(errno) : bytes.substr(0, got);
}

std::string ReadToEnd(int fd) {
  std::string bytes;
  std::string part(1 << 16, '\0');
  ssize_t got = 0;
  while ((got = bthread_read(fd, part.data(), part.size())) > 0) bytes.append(part, 0, got);
  EXPECT_EQ(got, 0);
  return bytes;
}

void SetTimeout(int fd, int option) {
  const timeval timeout{0, kBriefMicros};
  EXPECT_EQ(setsockopt(fd, SOL_SOCKET, option, &timeout, sizeof(timeout)), 0);
}

using TransferTest = EveryCaller;
FOR_EVERY_CALLER(TransferTest);

TEST_P(TransferTest, ReadWaitsForDataAndThenForTheEnd) {
  OnStreams([](Link& link, bool /*blocking*/) {
    const Actor reader = Start([&] {
      errno = EDOM;
      EXPECT_EQ(ReadToEnd(link.reader), "hello");
      EXPECT_EQ(errno, EDOM);
    });
    WaitUntilAwaited(link.reader);
    Put(link.writer, "hello");
    link.writer.Close();
  });
}

TEST_P(TransferTest, WriteIsCompleteOnlyInBlockingMode) {
  const std::string bytes = Pattern();
  OnStreams([&](Link& link, bool blocking) {
    LimitBuffer(link.writer);
    const int fd = link.writer;
    const Actor writer = Start([&] {
      int calls = 0;
      for (size_t done = 0; done < bytes.size(); ++calls) {
        const ssize_t moved = bthread_write(fd, bytes.data() + done, bytes.size() - done);
        ASSERT_GT(moved, 0);
        done += moved;
      }
      EXPECT_EQ(calls == 1, blocking);
      EXPECT_EQ(IsBlocking(fd), blocking);
      link.writer.Close();
    });
    WaitUntilAwaited(fd);
    EXPECT_TRUE(ReadToEnd(link.reader) == bytes);
  });
}

TEST_P(TransferTest, DeadlineGivesATimeoutOrThePartialCount) {
  const std::string bytes = Pattern();
  OnStreams([&](Link& link, bool /*blocking*/) {
    LimitBuffer(link.writer);
    RunAsCaller([&] {
      char byte = 0;
      timespec deadline = MicrosFromNow(1000);
      EXPECT_ERRNO(bthread_timed_read(link.reader, &byte, 1, &deadline), ETIMEDOUT);
      ssize_t moved = bthread_timed_write(link.writer, bytes.data(), bytes.size(), &deadline);
      EXPECT_GT(moved, 0);
      EXPECT_LT(moved, static_cast<ssize_t>(bytes.size()));
      while (moved > 0) {
        deadline = MicrosFromNow(1000);
        moved = bthread_timed_write(link.writer, bytes.data(), bytes.size(), &deadline);
      }
      EXPECT_ERRNO(moved, ETIMEDOUT);
      EXPECT_EQ(bthread_timed_read(link.reader, &byte, 1, &deadline), 1);
      deadline.tv_nsec = -1;
      EXPECT_ERRNO(bthread_timed_read(link.reader, &byte, 1, &deadline), EINVAL);
    });
  });
}

TEST_P(TransferTest, SocketTimeoutsGiveEagain) {
  InBothModes({UnixPair}, [](Link& link, bool /*blocking*/) {
    SetTimeout(link.reader, SO_RCVTIMEO);
    SetTimeout(link.writer, SO_SNDTIMEO);
    RunAsCaller([&] {
      char byte = 0;
      const timespec far = FarFuture();
      const timespec past{};
      const int64_t start = MonotonicMicros();
      EXPECT_ERRNO(bthread_read(link.reader, &byte, 1), EAGAIN);
      EXPECT_ERRNO(bthread_timed_recv(link.reader, &byte, 1, 0, &past), ETIMEDOUT);
      Put(link.writer, "ab");
      EXPECT_EQ(Receive(link.reader, 3, MSG_WAITALL), "ab");
      Fill(link.writer);
      EXPECT_ERRNO(bthread_timed_send(link.writer, &byte, 1, 0, &far), EAGAIN);
      EXPECT_GE(MonotonicMicros() - start, 3 * kBriefMicros);
    });
  });
}

TEST_P(TransferTest, DontWaitDoesNot) {
  InBothModes({UnixPair}, [](Link& link, bool /*blocking*/) {
    RunAsCaller([&] {
      char byte = 0;
      EXPECT_ERRNO(bthread_recv(link.reader, &byte, 1, MSG_DONTWAIT | MSG_WAITALL), EAGAIN);
      Fill(link.writer);
      EXPECT_ERRNO(bthread_send(link.writer, &byte, 1, MSG_DONTWAIT), EAGAIN);
    });
  });
}

TEST_P(TransferTest, WaitAllFillsTheBufferUnlessTheStreamEnds) {
  OnSockets([](Link& link, bool /*blocking*/) {
    Put(link.writer, "ab");
    const Actor reader = Start([&] {
      EXPECT_EQ(Receive(link.reader, 1, MSG_PEEK), "a");
      EXPECT_EQ(Receive(link.reader, 4, MSG_WAITALL), "abcd");
      EXPECT_EQ(Receive(link.reader, 4, MSG_WAITALL), "e");
    });
    WaitUntilAwaited(link.reader);
    Put(link.writer, "cde");
    link.writer.Close();
  });
}

TEST_P(TransferTest, PeekWithWaitAllWaitsOnTcpAndTakesNothing) {
  Link link = TcpPair();
  Put(link.writer, "ab");
  const Actor reader = Start([&] {
    EXPECT_EQ(Receive(link.reader, 4, MSG_PEEK | MSG_WAITALL), "abcd");
    EXPECT_EQ(Receive(link.reader, 9, MSG_PEEK | MSG_WAITALL), "abcd");
    EXPECT_EQ(Receive(link.reader, 9, 0), "abcd");
  });
  WaitUntilAwaited(link.reader);
  Put(link.writer, "cd");
  link.writer.Close();
}

TEST_P(TransferTest, ResetAfterAPartialTransferIsLeftForTheNextCall) {
  Link link = TcpPair();
  Put(link.writer, "ab");
  ASSERT_EQ(bthread_fd_wait(link.reader, EPOLLIN), 0);
  const Actor reader = Start([&] {
    EXPECT_EQ(Receive(link.reader, 4, MSG_WAITALL), "ab");
    EXPECT_EQ(Receive(link.reader, 4, 0), "error " + std::to_string(ECONNRESET));
  });
  WaitUntilAwaited(link.reader);
  const linger abrupt{1, 0};
  EXPECT_EQ(setsockopt(link.writer, SOL_SOCKET, SO_LINGER, &abrupt, sizeof(abrupt)), 0);
  link.writer.Close();
}

TEST_P(TransferTest, DatagramsKeepTheirBoundaries) {
  RunAsCaller([] {
    const Link link = SocketPair(SOCK_DGRAM);
    char byte = 0;
    EXPECT_EQ(bthread_write(link.writer, "ab", 2), 2);
    EXPECT_EQ(bthread_write(link.writer, "", 0), 0);
    EXPECT_EQ(bthread_send(link.writer, "cd", 2, 0), 2);
    EXPECT_EQ(bthread_read(link.reader, &byte, 0), 0);
    for (const char* expected : {"ab", "", "cd"}) {
      EXPECT_EQ(Receive(link.reader, 8, MSG_WAITALL), expected);
    }
  });
}

TEST_P(TransferTest, ZeroLengthsDoNotWait) {
  OnStreams([](Link& link, bool /*blocking*/) {
    RunAsCaller([&] {
      char byte = 0;
      EXPECT_EQ(bthread_read(link.reader, &byte, 0), 0);
      Fill(link.writer);
      EXPECT_EQ(bthread_write(link.writer, &byte, 0), 0);
    });
  });
}

TEST_P(TransferTest, RegularFilesAreReadAndWritten) {
  RunAsCaller([] {
    const Fd file(memfd_create("regular", 0));
    const std::string bytes = Pattern();
    EXPECT_EQ(bthread_write(file, bytes.data(), bytes.size()), static_cast<ssize_t>(bytes.size()));
    EXPECT_EQ(lseek(file, 0, SEEK_SET), 0);
    EXPECT_TRUE(ReadToEnd(file) == bytes);
  });
}

TEST_P(TransferTest, MisuseGivesLibcsErrors) {
  InBothModes({Pipe, NamedPipe}, [](Link& link, bool /*blocking*/) {
    RunAsCaller([&] {
      char byte = 0;
      EXPECT_ERRNO(bthread_read(-1, &byte, 1), EBADF);
      EXPECT_ERRNO(bthread_write(-1, &byte, 1), EBADF);
      EXPECT_ERRNO(bthread_read(link.writer, &byte, 1), EBADF);
      EXPECT_ERRNO(bthread_write(link.reader, &byte, 1), EBADF);
      EXPECT_ERRNO(bthread_recv(link.reader, &byte, 1, 0), ENOTSOCK);
      EXPECT_ERRNO(bthread_send(link.writer, &byte, 1, 0), ENOTSOCK);
      EXPECT_ERRNO(bthread_accept(link.reader, nullptr, nullptr), ENOTSOCK);
      EXPECT_ERRNO(bthread_accept(UnixPair().reader, nullptr, nullptr), EINVAL);
      EXPECT_ERRNO(bthread_read(Fd(open(".", O_RDONLY)), &byte, 1), EISDIR);
    });
  });
}

TEST_P(TransferTest, BrokenPipeRaisesSigpipeUnlessToldNotTo) {
  static std::atomic<int> raised;
  const auto previous = signal(SIGPIPE, [](int) { ++raised; });
  InBothModes({UnixPair, Pipe, NamedPipe}, [](Link& link, bool /*blocking*/) {
    raised = 0;
    link.reader.Close();
    RunAsCaller([&] {
      EXPECT_EQ(bthread_send(link.writer, "x", 1, MSG_NOSIGNAL), -1);
      EXPECT_ERRNO(bthread_write(link.writer, "x", 1), EPIPE);
    });
    EXPECT_EQ(raised, 1);
  });
  signal(SIGPIPE, previous);
}

// The reader never pauses for as long as the time-out, unless the machine stalls. Then the count
// may be short, and the clock shows why.
TEST(SendTimeoutTest, LimitsEachPauseOfAUnixSendAndNotTheWhole) {
  constexpr int64_t kTimeoutMicros = 100000;
  const std::string bytes = Pattern();
  Link link = UnixPair();
  LimitBuffer(link.writer);
  const timeval timeout{0, kTimeoutMicros};
  ASSERT_EQ(setsockopt(link.writer, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof(timeout)), 0);
  ssize_t sent = 0;
  int64_t last_read = MonotonicMicros();
  int64_t longest_pause = 0;
  Actor writer(Caller::kBthread, [&] {
    sent = bthread_write(link.writer, bytes.data(), bytes.size());
    link.writer.Close();
  });
  for (std::string part(bytes.size(), '\0'); read(link.reader, part.data(), part.size()) > 0;) {
    bthread_usleep(kTimeoutMicros / 4);
    const int64_t now = MonotonicMicros();
    longest_pause = std::max(longest_pause, now - std::exchange(last_read, now));
  }
  writer.Join();
  EXPECT_TRUE(sent == static_cast<ssize_t>(bytes.size()) || 2 * longest_pause >= kTimeoutMicros)
      << sent;
}

TEST_P(TransferTest, CloseEndsAReadWithEbadf) {
  OnStreams([](Link& link, bool /*blocking*/) {
    const int fd = link.reader.Release();
    char byte = 0;
    const Actor reader = Start([&] { EXPECT_ERRNO(bthread_read(fd, &byte, 1), EBADF); });
    WaitUntilAwaited(fd);
    EXPECT_EQ(bthread_close(fd), 0);
  });
}

TEST_P(TransferTest, AcceptWaitsInEitherMode) {
  for (const bool blocking : {true, false}) {
    Listener listener(AF_INET);
    SetBlocking(listener.fd, blocking);
    Actor acceptor = Start([&] {
      sockaddr_in peer{};
      socklen_t size = sizeof(peer);
      const Fd accepted(bthread_accept(listener.fd, reinterpret_cast<sockaddr*>(&peer), &size));
      EXPECT_EQ(peer.sin_addr.s_addr, htonl(INADDR_LOOPBACK));
      EXPECT_TRUE(IsBlocking(accepted));
      EXPECT_EQ(Receive(accepted, 1, 0), "x");

      const timespec deadline = MicrosFromNow(1000);
      EXPECT_ERRNO(bthread_timed_accept(listener.fd, nullptr, nullptr, &deadline), ETIMEDOUT);
      SetTimeout(listener.fd, SO_RCVTIMEO);
      EXPECT_ERRNO(bthread_accept(listener.fd, nullptr, nullptr), EAGAIN);
    });
    WaitUntilAwaited(listener.fd);
    Put(listener.Dial());
    acceptor.Join();
    EXPECT_EQ(IsBlocking(listener.fd), blocking);
  }
}

// Racers call take() on a descriptor or its duplicate. After each give() they must all be back in a
// wait, which one that lost the race and blocked in the kernel would never be.
void RaceOn(int fd, const std::function<void(int)>& take, const Body& give) {
  constexpr int kRacers = 8;
  const int rounds = Scaled(200);
  const Fd duplicate(dup(fd));
  std::atomic<int> taken{0};
  const auto racers = SpawnMany(kRacers, [&](int me) {
    do {
      take(me % 2 == 0 ? fd : duplicate);
    } while (++taken <= rounds);
  });
  for (int round = 1; round <= rounds; ++round) {
    give();
    WaitUntil([&] { return taken == round; });
    WaitUntilAwaited(fd, kRacers / 2);
    WaitUntilAwaited(duplicate, kRacers / 2);
  }
  for (int i = 0; i < kRacers; ++i) give();
  Join(racers);
}

TEST(RaceTest, LosersOfARaceToReadPark) {
  for (const auto make : {UnixPair, Pipe, NamedPipe}) {
    Link link = make();
    SetBlocking(link.reader, true);
    const auto take = [](int fd) {
      char byte = 0;
      EXPECT_EQ(bthread_read(fd, &byte, 1), 1);
    };
    RaceOn(link.reader, take, [&] { Put(link.writer); });
  }
}

TEST(RaceTest, LosersOfARaceToAcceptPark) {
  Listener listener(AF_UNIX);
  const auto take = [](int fd) { EXPECT_GE(Fd(bthread_accept(fd, nullptr, nullptr)), 0); };
  RaceOn(listener.fd, take, [&] { listener.Dial(); });
}

TEST(RaceTest, RacingWritersOfAPipeAllParkAndAllComplete) {
  constexpr int kWriters = 8;
  constexpr size_t kSize = 100000;
  for (const auto make : {Pipe, NamedPipe}) {
    Link link = make();
    const int fd = link.writer;
    const Actor closer(Caller::kBthread, [&] {
      Join(SpawnMany(kWriters, [fd](int) {
        EXPECT_EQ(bthread_write(fd, std::string(kSize, 'w').data(), kSize), ssize_t{kSize});
      }));
      link.writer.Close();
    });
    WaitUntilAwaited(fd, kWriters);
    EXPECT_EQ(ReadToEnd(link.reader).size(), kWriters * kSize);
  }
}

}  // namespace
}  // namespace bthread::test
