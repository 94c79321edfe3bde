// bthread_connect() and bthread_timed_connect().

#include <array>

#include "io/io_support.h"

namespace bthread::test {
namespace {

using ConnectTest = EveryCaller;
FOR_EVERY_CALLER(ConnectTest);

constexpr std::array<sa_family_t, 2> kFamilies{AF_INET, AF_UNIX};

TEST_P(ConnectTest, ConnectsInEitherModeAndKeepsIt) {
  RunAsCaller([] {
    for (const sa_family_t family : kFamilies) {
      Listener listener(family);
      for (const bool blocking : {true, false}) {
        const Fd client = listener.NewClient();
        SetBlocking(client, blocking);
        errno = EDOM;
        EXPECT_EQ(listener.Connect(client), 0);
        EXPECT_EQ(errno, EDOM);
        EXPECT_EQ(IsBlocking(client), blocking);
        EXPECT_ERRNO(listener.Connect(client), EISCONN);
        Put(client);
      }
    }
  });
}

TEST_P(ConnectTest, RefusalIsReportedAndTheSocketCanTryAgain) {
  RunAsCaller([] {
    for (const sa_family_t family : kFamilies) {
      Listener listener(family, -1);
      const Fd client = listener.NewClient();
      EXPECT_ERRNO(listener.Connect(client), ECONNREFUSED);
      EXPECT_TRUE(IsBlocking(client));
      ASSERT_EQ(listen(listener.fd, 1), 0);
      EXPECT_EQ(listener.Connect(client), 0);
    }
  });
}

TEST_P(ConnectTest, BadArgumentsAreRefused) {
  RunAsCaller([] {
    Listener listener(AF_INET);
    const Link pipe = Pipe();
    const timespec malformed{0, -1};
    EXPECT_ERRNO(listener.Connect(-1), EBADF);
    EXPECT_ERRNO(listener.Connect(pipe.reader), ENOTSOCK);
    EXPECT_TRUE(IsBlocking(pipe.reader));
    EXPECT_ERRNO(listener.Connect(listener.NewClient(), &malformed), EINVAL);
  });
}

// With a backlog of 0 the kernel queues one connection.
TEST_P(ConnectTest, FullBacklogEndsInATimeoutOrAClose) {
  for (const sa_family_t family : kFamilies) {
    Listener listener(family, 0);
    const Fd first = listener.Dial();
    ASSERT_EQ(bthread_fd_wait(listener.fd, EPOLLIN), 0);
    RunAsCaller([&] {
      const Fd client = listener.NewClient();
      const timespec deadline = MicrosFromNow(kBriefMicros);
      EXPECT_ERRNO(listener.Connect(client, &deadline), ETIMEDOUT);
      EXPECT_TRUE(IsBlocking(client));
      const timeval timeout{0, kBriefMicros};
      ASSERT_EQ(setsockopt(client, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof(timeout)), 0);
      EXPECT_ERRNO(listener.Connect(client), family == AF_UNIX ? EAGAIN : EALREADY);
    });
    if (family == AF_UNIX) continue;  // It is between two naps now and then.
    const int client = listener.NewClient().Release();
    const Actor caller = Start([&] { EXPECT_ERRNO(listener.Connect(client), EBADF); });
    WaitUntilAwaited(client);
    EXPECT_EQ(bthread_close(client), 0);
  }
}

TEST_P(ConnectTest, WaitsForRoomInAUnixBacklog) {
  Listener listener(AF_UNIX, 0);
  const Fd first = listener.Dial();
  const Fd client = listener.NewClient();
  const Actor caller = Start([&] { EXPECT_EQ(listener.Connect(client), 0); });
  WaitUntilAwaited(client);
  EXPECT_GE(Fd(accept(listener.fd, nullptr, nullptr)), 0);
}

}  // namespace
}  // namespace bthread::test
