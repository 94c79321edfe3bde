// bthread_poll() and bthread_timed_poll().

#include <sys/mman.h>

#include <array>
#include <climits>
#include <vector>

#include "io/io_support.h"

namespace bthread::test {
namespace {

using PollTest = EveryCaller;
FOR_EVERY_CALLER(PollTest);

TEST_P(PollTest, ReportsExactlyTheDescriptorThatBecomesReady) {
  for (const int count : {1, 5, 300}) {  // The last is more than a worker's fresh list holds.
    const Link quiet = SocketPair();
    const Link active = SocketPair();
    const Fd file(memfd_create("regular", 0));
    std::vector<pollfd> fds(count, {quiet.reader, POLLIN, -1});
    fds.push_back({-1, POLLIN, -1});
    fds.push_back({file, POLLPRI, -1});
    fds.push_back({active.reader, POLLIN, -1});
    Actor poller = Start([&] { EXPECT_EQ(bthread_poll(fds.data(), fds.size(), -1), 1); });
    WaitUntilAwaited(active.reader);
    Put(active.writer);
    poller.Join();
    for (const pollfd& each : fds) EXPECT_EQ(each.revents, &each == &fds.back() ? POLLIN : 0);
  }
}

TEST_P(PollTest, ReturnsZeroWhenTheTimeIsUp) {
  RunAsCaller([] {
    const Link link = SocketPair();
    pollfd request{link.reader, POLLIN, -1};
    EXPECT_EQ(bthread_poll(&request, 1, 0), 0);
    const int64_t start = MonotonicMicros();
    EXPECT_EQ(bthread_poll(&request, 1, 10), 0);
    EXPECT_EQ(bthread_poll(nullptr, 0, 10), 0);
    const timespec deadline = MicrosFromNow(10000);
    EXPECT_EQ(bthread_timed_poll(&request, 1, &deadline), 0);
    EXPECT_GE(MonotonicMicros() - start, 30000);
    EXPECT_EQ(request.revents, 0);
  });
}

TEST_P(PollTest, ReportsClosedDescriptorsAndHangUps) {
  Link closed = SocketPair();
  Link hung_up = Pipe();
  const int fd = closed.reader.Release();
  const Actor poller = Start([&] {
    std::array<pollfd, 2> fds{{{hung_up.reader, 0, 0}, {fd, POLLIN, 0}}};
    EXPECT_EQ(bthread_poll(fds.data(), 2, -1), 1);
    EXPECT_EQ(fds[1].revents, POLLNVAL);
    fds[1].fd = INT_MAX;
    EXPECT_EQ(bthread_poll(fds.data(), 2, -1), 1);
    EXPECT_EQ(fds[1].revents, POLLNVAL);
    const Actor closer(Caller::kPlainThread, [&] {
      WaitUntilAwaited(hung_up.reader);
      hung_up.writer.Close();
    });
    EXPECT_EQ(bthread_poll(fds.data(), 1, -1), 1);
    EXPECT_EQ(fds[0].revents, POLLHUP);
  });
  WaitUntilAwaited(fd);
  EXPECT_EQ(bthread_close(fd), 0);
}

}  // namespace
}  // namespace bthread::test
