// bthread_close() of a descriptor whose caller is not in a wait just then, but is queued or busy
// elsewhere. The call must not go on with the file that gets the number next. One worker makes the
// order certain.

#include <bthread/scope.h>
#include <poll.h>

#include "io/io_support.h"
#include "offload/disk_support.h"

extern "C" int bthread_compat_sendmmsg(int fd, mmsghdr* messages, unsigned count, int flags);
extern "C" int bthread_compat_recvmmsg(int fd, mmsghdr* messages, unsigned count, int flags,
                                       timespec* timeout);

namespace bthread::test {
namespace {

// Moves it to a number that the library's threads will not be given while it is free for a moment.
int Renumber(Fd fd) { return fcntl(fd, F_DUPFD, 200); }

// Closes `fd`, and gives its number to the writer of a new connection that has a byte for it.
Link Reuse(int fd) {
  Link next = SocketPair(SOCK_STREAM);
  EXPECT_EQ(bthread_close(fd), 0);
  next.writer = Fd(dup2(next.writer, fd));
  Put(next.reader);
  return next;
}

void ExpectUntouched(const Link& link) {
  char byte = 0;
  EXPECT_EQ(recv(link.writer, &byte, 1, MSG_DONTWAIT), 1);
  EXPECT_ERRNO(recv(link.reader, &byte, 1, MSG_DONTWAIT), EAGAIN);
}

// Two bthreads wait for `event` on one socket and are woken together. The one that runs first
// reuses the number, so the roles are tried in both orders.
void CloseAfterWakeUp(uint32_t event, const std::function<void(int fd)>& call) {
  for (const int closer : {0, 1}) {
    Link link = SocketPair(SOCK_STREAM);
    const int fd = Renumber(std::move(link.reader));
    if (event == EPOLLOUT) Fill(fd);
    Link next;
    std::vector<bthread_t> tids;
    for (const int me : {0, 1}) {
      tids.push_back(Spawn([&, me] {
        if (me != closer) return call(fd);
        EXPECT_EQ(bthread_fd_wait(fd, event), 0);
        next = Reuse(fd);
      }));
      WaitUntilAwaited(fd, tids.size());
    }
    InBthread([&] { event == EPOLLIN ? Put(link.writer, "old") : Drain(link.writer); });
    Join(tids);
    ExpectUntouched(next);
  }
}

ISOLATED_TEST(ClosingTest, WokenReadTakesNothingFromTheNextFile) {
  UseWorkers(1);
  int refused = 0;
  CloseAfterWakeUp(EPOLLIN, [&](int fd) {
    char byte = 0;
    const int error = ErrorOf(bthread_read(fd, &byte, 1));
    EXPECT_TRUE(error == EBADF || byte == 'o');
    refused += error == EBADF ? 1 : 0;
  });
  EXPECT_GT(refused, 0);
}

ISOLATED_TEST(ClosingTest, WokenWriteGivesNothingToTheNextFile) {
  UseWorkers(1);
  int refused = 0;
  CloseAfterWakeUp(EPOLLOUT,
                   [&](int fd) { refused += ErrorOf(bthread_write(fd, "s", 1)) == EBADF ? 1 : 0; });
  EXPECT_GT(refused, 0);
}

ISOLATED_TEST(ClosingTest, WokenPollDoesNotReportTheNextFile) {
  UseWorkers(1);
  int refused = 0;
  CloseAfterWakeUp(EPOLLIN, [&](int fd) {
    std::array<pollfd, 2> requests{{{-1, POLLIN, 0}, {fd, POLLIN, 0}}};
    EXPECT_EQ(bthread_poll(requests.data(), requests.size(), -1), 1);
    refused += requests[1].revents == POLLNVAL ? 1 : 0;
  });
  EXPECT_GT(refused, 0);
}

ISOLATED_TEST(ClosingTest, CancelledEpollWaitTakesNoEventFromTheNextFile) {
  UseWorkers(1);
  InBthread([] {
    const int fd = Renumber(Fd(epoll_create1(0)));
    epoll_event event{EPOLLOUT | EPOLLONESHOT, {}};
    Scope scope;
    scope.start([&] { EXPECT_ERRNO(bthread_epoll_wait(fd, &event, 1, -1), ECANCELED); });
    WaitUntilAwaited(fd);
    const Link link = SocketPair();
    const Fd other(epoll_create1(0));
    scope.cancel();
    EXPECT_EQ(bthread_close(fd), 0);
    const Fd next(dup2(other, fd));
    EXPECT_EQ(epoll_ctl(next, EPOLL_CTL_ADD, link.writer, &event), 0);
    scope.join();
    EXPECT_EQ(epoll_wait(next, &event, 1, 0), 1);
  });
}

ISOLATED_TEST(ClosingTest, SendfileThatWaitsForTheDiskGivesNothingToTheNextFile) {
  UseWorkers(1);
  const DiskFile file(1);
  const Fd direct = file.Reopen(O_RDONLY | O_DIRECT);
  if (!file.has_storage() || direct < 0) GTEST_SKIP() << "no read here waits for a disk";
  // The read may be over before the sender gets to park, and then it sends in good time.
  for (int error = 0; error == 0;) {
    Link link = SocketPair(SOCK_STREAM);
    const int fd = Renumber(std::move(link.writer));
    Link next;
    InBthread([&] {
      const bthread_t closer = Spawn([&] { next = Reuse(fd); });
      off_t offset = 0;
      error = ErrorOf(bthread_sendfile(fd, direct, &offset, kBlock));
      Join(closer);
    });
    ASSERT_TRUE(error == 0 || error == EBADF);
    ExpectUntouched(next);
    if (testing::Test::HasFailure()) return;
  }
}

ISOLATED_TEST(ClosingTest, SendfileThatWaitsForRoomTakesNothingFromTheNextFile) {
  UseWorkers(1);
  const DiskFile file(64);
  const DiskFile other;
  Put(other.fd(), std::string(64 * kBlock, '!'));
  for (const bool blocking : {true, false}) {
    Link link = SocketPair(SOCK_STREAM);
    Fill(link.writer);
    SetBlocking(link.writer, blocking);
    const int from = Renumber(Fd(dup(file.fd())));
    const bthread_t sender = Spawn([&] {
      off_t offset = 0;
      // In blocking mode it has read one piece before it waits, and sends that.
      EXPECT_ERRNO(bthread_sendfile(link.writer, from, &offset, 64 * kBlock), blocking ? 0 : EBADF);
      EXPECT_EQ(offset != 0, blocking);
      link.writer.Close();
    });
    WaitUntilAwaited(link.writer);
    EXPECT_EQ(bthread_close(from), 0);
    const Fd next(dup2(other.fd(), from));
    for (Block block; read(link.reader, block.data(), kBlock) > 0;) {
      EXPECT_EQ(std::count(block.bytes.begin(), block.bytes.end(), '!'), 0);
    }
    Join(sender);
  }
}

// It has more messages than one turn allows calls, so it yields between two of them.
ISOLATED_TEST(ClosingTest, BatchOfMessagesStopsAtTheNextFile) {
  UseWorkers(1);
  constexpr int kCount = 2 * internal::kCallsPerTurn;
  char byte = 0;
  iovec part{&byte, 1};
  mmsghdr one{};
  one.msg_hdr.msg_iov = &part;
  one.msg_hdr.msg_iovlen = 1;
  std::vector<mmsghdr> messages(kCount, one);
  for (const bool sends : {true, false}) {
    Link link = TcpPair();
    const int fd = Renumber(std::move(link.reader));
    Put(link.writer, std::string(kCount, 'm'));
    Link next;
    InBthread([&] {
      EXPECT_EQ(bthread_fd_wait(fd, EPOLLIN), 0);
      const bthread_t closer = Spawn([&] { next = Reuse(fd); });
      const int moved = sends ? bthread_compat_sendmmsg(fd, messages.data(), kCount, 0)
                              : bthread_compat_recvmmsg(fd, messages.data(), kCount, 0, nullptr);
      EXPECT_GT(moved, 0);
      EXPECT_LT(moved, kCount);
      Join(closer);
    });
    ExpectUntouched(next);
  }
}

}  // namespace
}  // namespace bthread::test
