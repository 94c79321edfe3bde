// The adapter's epoll_wait() and writev(), under an RPC layer like brpc's.

#include <gflags/gflags.h>
#include <gtest/gtest.h>
#include <sys/socket.h>

#include <array>
#include <sstream>
#include <vector>

#include "mock_rpc.h"

DECLARE_bool(bthread_brpc_park_event_loop);
DECLARE_bool(bthread_brpc_merge_writes);
namespace bthread {
void print_task(std::ostream& out, bthread_t tid, bool trace, bool quiet_if_gone);
}

namespace {

bool IsParked(bthread_t tid) {
  std::ostringstream page;
  bthread::print_task(page, tid, false, false);
  return page.str().find("waiting for") != std::string::npos;
}

TEST(WrappedEpollWait, LoopParksAndStillGetsItsEvents) {
  mock::Loop loop;
  for (int round = 0; round < 20; ++round) {
    while (!IsParked(loop.tid())) usleep(100);
    loop.Wake();
  }
  EXPECT_EQ(bthread_interrupt(loop.tid()), 0);  // As a real epoll_wait() does, it ignores this.
  loop.Wake();
}

TEST(WrappedEpollWait, FlagKeepsTheLoopOnItsWorker) {
  const gflags::FlagSaver restore;
  FLAGS_bthread_brpc_park_event_loop = false;
  mock::Loop loop;
  for (int round = 0; round < 20; ++round) {
    loop.Wake();
    EXPECT_FALSE(IsParked(loop.tid()));
  }
}

TEST(WrappedEpollWait, OtherBthreadsBlockAsBefore) {
  const int epoll = epoll_create1(EPOLL_CLOEXEC);
  const int wake = eventfd(0, EFD_CLOEXEC);
  epoll_event event{EPOLLIN, {}};
  ASSERT_EQ(epoll_ctl(epoll, EPOLL_CTL_ADD, wake, &event), 0);
  const bthread_t tid =
      mock::Start("other", [&] { EXPECT_EQ(epoll_wait(epoll, &event, 1, -1), 1); });
  for (int look = 0; look < 50; ++look) {
    usleep(200);
    EXPECT_FALSE(IsParked(tid));
  }
  eventfd_write(wake, 1);
  bthread_join(tid, nullptr);
  close(wake);
  close(epoll);
}

class WrappedWritev : public testing::Test {
 protected:
  static constexpr int kSenders = 16;

  static std::array<int, 2> MakePair() {
    std::array<int, 2> ends{};
    EXPECT_EQ(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, ends.data()), 0);
    return ends;
  }

  WrappedWritev() { loop_.Add(ends_[0], &ignore_); }
  ~WrappedWritev() override {
    loop_.Remove(ends_[0]);
    for (const int end : ends_) close(end);
  }

  // Each sender sends one message while it holds a pthread mutex, and the others are queued behind
  // it. Checks that no sender is switched out, and that the peer gets exactly what was sent.
  void Round(size_t message_size) {
    std::mutex mutex;
    std::string sent;
    const auto send = [&] {
      static thread_local bthread_t last_on_this_thread;
      const std::lock_guard lock(mutex);
      std::string message(message_size, 0);
      for (char& byte : message) byte = static_cast<char>(next_byte_++ % 251);
      sent += message;
      const pid_t thread = gettid();
      last_on_this_thread = bthread_self();
      writer_.Send(message);
      EXPECT_EQ(gettid(), thread);
      EXPECT_EQ(last_on_this_thread, bthread_self());
    };
    const bthread_t parent = mock::Start("parent", [&] {
      std::array<bthread_t, kSenders> senders{};
      for (bthread_t& tid : senders) {
        tid = mock::Start("sender", send, BTHREAD_ATTR_NORMAL | BTHREAD_NOSIGNAL);
      }
      for (const bthread_t tid : senders) bthread_join(tid, nullptr);
    });
    bthread_join(parent, nullptr);

    std::string received;
    while (received.size() < sent.size()) {
      std::array<char, 1000> buffer{};
      const ssize_t count = read(ends_[1], buffer.data(), buffer.size());
      count > 0 ? void(received.append(buffer.data(), count)) : void(usleep(50));
    }
    EXPECT_TRUE(received == sent);
    while (writer_.busy()) usleep(50);
  }

  mock::Body ignore_ = [] {};
  mock::Loop loop_;
  const std::array<int, 2> ends_ = MakePair();
  mock::Writer writer_{ends_[0]};
  unsigned next_byte_ = 0;
};

TEST_F(WrappedWritev, QueuedSendersShareAWrite) {
  while (writer_.refusals() < 10 || writer_.largest_write() < 40) Round(10);
}

TEST_F(WrappedWritev, ShortMessagesArriveWhole) {
  for (size_t round = 0; round < 90; ++round) Round(1 + round % 3);
}

TEST_F(WrappedWritev, FullSocketLosesNothing) {
  const int least = 1;
  ASSERT_EQ(setsockopt(ends_[0], SOL_SOCKET, SO_SNDBUF, &least, sizeof least), 0);
  for (size_t round = 0; round < 30; ++round) Round(700 * (round + 1));
}

TEST_F(WrappedWritev, FlagLeavesEveryWriteInline) {
  const gflags::FlagSaver restore;
  FLAGS_bthread_brpc_merge_writes = false;
  for (int round = 0; round < 30; ++round) Round(10);
  EXPECT_EQ(writer_.refusals(), 0);
}

TEST_F(WrappedWritev, DescriptorOutsideTheLoopIsLeftAlone) {
  loop_.Remove(ends_[0]);
  for (int round = 0; round < 30; ++round) Round(10);
  EXPECT_EQ(writer_.refusals(), 0);
}

}  // namespace
