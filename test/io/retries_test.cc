// Descriptors that are ready for ever while every attempt fails.

#include <linux/net_tstamp.h>

#include "io/like_libc.h"
#include "io/patience.h"

namespace bthread::test {
namespace {

using RetriesTest = EveryCaller;
FOR_EVERY_CALLER(RetriesTest);

// Expects call(abstime) to fail with ETIMEDOUT, and not before that time.
void ExpectTimeout(const std::function<ssize_t(const timespec*)>& call) {
  const int64_t start = MonotonicMicros();
  const timespec deadline = MicrosFromNow(3000);
  EXPECT_ERRNO(call(&deadline), ETIMEDOUT);
  EXPECT_GE(MonotonicMicros() - start, 2900);
}

// Naps double, so the count has a bound however fast or slow the machine is.
TEST_P(RetriesTest, FruitlessAttemptsAreFewAndEndAtTheDeadline) {
  const Link link = SocketPair();
  RunAsCaller([&] {
    int attempts = 0;
    const internal::Nanos deadline = internal::Now() + 20 * internal::kMillisecond;
    const ssize_t result = internal::Patience(link.writer, POLLOUT, {deadline}).Persist([&] {
      ++attempts;
      return -EAGAIN;
    });
    EXPECT_EQ(result, -ETIMEDOUT);
    EXPECT_GE(internal::Now(), deadline);
    EXPECT_LE(attempts, 12);
  });
}

TEST_P(RetriesTest, ReceiveBesideAnUnreadErrorQueueTimesOutOrGetsItsData) {
  if (UnderEmulator()) GTEST_SKIP() << "qemu-user does not pass SO_TIMESTAMPING on";
  Rig rig = kUdp.make();
  SetOption(rig.near, SO_TIMESTAMPING, SOF_TIMESTAMPING_TX_SCHED | SOF_TIMESTAMPING_SOFTWARE);
  Put(rig.near);
  AwaitEvents(rig.near, POLLERR);
  char byte = 0;
  RunAsCaller([&] {
    ExpectTimeout([&](auto* abstime) { return bthread_timed_read(rig.near, &byte, 1, abstime); });
  });
  const Actor reader = Start([&] { EXPECT_EQ(bthread_read(rig.near, &byte, 1), 1); });
  WaitUntilAwaited(rig.near);
  Put(rig.far);
}

TEST_P(RetriesTest, UnconnectedSendToAFullPeerTimesOutOrFindsRoom) {
  const Fd peer(socket(AF_UNIX, SOCK_DGRAM, 0));
  sockaddr name{AF_UNIX, {}};
  socklen_t size = sizeof name;
  ASSERT_EQ(bind(peer, &name, sizeof(sa_family_t)), 0);
  ASSERT_EQ(getsockname(peer, &name, &size), 0);
  const auto fill = [&] {
    // One sender's own buffer may be full before the peer's queue is.
    for (bool room = true; room;) {
      room = sendto(Fd(socket(AF_UNIX, SOCK_DGRAM, 0)), "x", 1, MSG_DONTWAIT, &name, size) == 1;
    }
  };
  const int sender = socket(AF_UNIX, SOCK_DGRAM, 0);
  const auto send_by = [&](const timespec* abstime) {
    return bthread_timed_sendto(sender, "x", 1, 0, &name, size, abstime);
  };
  fill();
  RunAsCaller([&] { ExpectTimeout(send_by); });

  Actor served = Start([&] { EXPECT_EQ(send_by(nullptr), 1); });
  WaitUntilAwaited(sender);
  Drain(peer);
  served.Join();
  EXPECT_EQ(bthread_close(sender), 0);
}

TEST_P(RetriesTest, SelectBesideAHangUpThatItIgnoresStillSeesOtherEvents) {
  Link hung = Pipe();
  hung.writer.Close();
  const Link live = Pipe();
  const Actor selector = Start([&] {
    fd_set readable{};
    fd_set exceptional{};
    FD_SET(live.reader, &readable);
    FD_SET(hung.reader, &exceptional);
    EXPECT_EQ(bthread_select(FD_SETSIZE, &readable, nullptr, &exceptional, nullptr), 1);
    EXPECT_TRUE(FD_ISSET(live.reader, &readable));
  });
  WaitUntilAwaited(live.reader);
  Put(live.writer);
}

TEST_P(RetriesTest, TimedFormsEndAtTheirDeadline) {
  Rig rig = kUnixStream.make();
  LeaveNoRoom(rig);
  Rig file = kRegularFile.make();
  const Listener listener(AF_INET);
  char byte = 0;
  iovec part{&byte, 1};
  msghdr message{nullptr, 0, &part, 1, nullptr, 0, 0};
  const int fd = rig.near;
  RunAsCaller([&] {
    SetBlocking(fd, true);
    ExpectTimeout([&](auto* at) { return bthread_timed_readv(fd, &part, 1, at); });
    ExpectTimeout([&](auto* at) { return bthread_timed_writev(fd, &part, 1, at); });
    ExpectTimeout([&](auto* at) { return bthread_timed_recvfrom(fd, &byte, 1, 0, {}, {}, at); });
    ExpectTimeout([&](auto* at) { return bthread_timed_recvmsg(fd, &message, 0, at); });
    ExpectTimeout([&](auto* at) { return bthread_timed_sendmsg(fd, &message, 0, at); });
    ExpectTimeout([&](auto* at) { return bthread_timed_sendfile(fd, file.near, nullptr, 1, at); });
    ExpectTimeout([&](auto* at) { return bthread_timed_accept4(listener.fd, {}, {}, 0, at); });
    EXPECT_EQ(lseek(file.near, 0, SEEK_CUR), 0);
  });
}

}  // namespace
}  // namespace bthread::test
