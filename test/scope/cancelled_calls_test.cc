// What cancellation does to each kind of call.

#include <bthread/butex.h>
#include <bthread/countdown_event.h>
#include <bthread/future.h>
#include <bthread/select.h>
#include <bthread/signals.h>
#include <bthread/timed_io.h>

#include <atomic>
#include <functional>
#include <map>
#include <string>

#include "io/io_support.h"
#include "scope/scope_support.h"

extern "C" int bthread_compat_usleep(useconds_t microseconds);

namespace bthread::test {
namespace {

using std::chrono::milliseconds;
using std::chrono::steady_clock;

int ErrnoUnless(bool succeeded) { return succeeded ? 0 : errno; }
int ErrnoIfCancelled(ChannelStatus status) {
  return ErrnoUnless(status != ChannelStatus::kCancelled);
}

// A listener whose backlog is full, so that a connect to it has to wait.
struct Crowded : Listener {
  explicit Crowded(sa_family_t family) : Listener(family, 0), first(Dial()) {
    EXPECT_EQ(bthread_fd_wait(fd, EPOLLIN), 0);
  }
  Fd first;
};

// Every call that can be cancelled, each arranged to wait for ever. Each returns its error.
class Waits {
 public:
  Waits() {
    Fill(sockets_.writer);
    full_.send(0);
  }

  std::map<std::string, std::function<int()>> All() {
    const int silent = sockets_.writer;  // Neither readable nor writable.
    return {
        {"usleep", [] { return ErrorOf(bthread_usleep(UINT64_MAX)); }},
        {"sleep_for", [] { return ErrnoUnless(sleep_for(kAnHour)); }},
        {"compat usleep", [] { return ErrorOf(bthread_compat_usleep(UINT32_MAX)); }},
        {"fd_wait", [=] { return ErrorOf(bthread_fd_wait(silent, EPOLLIN)); }},
        {"read", [=] { return ErrorOf(bthread_read(silent, &value_, 1)); }},
        {"read_until", [=] { return ErrorOf(read_until(silent, &value_, 1, later_)); }},
        {"pipe read", [=] { return ErrorOf(bthread_read(pipe_.reader, &value_, 1)); }},
        {"recv", [=] { return ErrorOf(bthread_recv(silent, &value_, 1, MSG_WAITALL)); }},
        {"write", [=] { return ErrorOf(bthread_write(silent, "x", 1)); }},
        {"send", [=] { return ErrorOf(bthread_send(silent, "x", 1, 0)); }},
        {"accept", [=] { return ErrorOf(bthread_accept(lonely_.fd, nullptr, nullptr)); }},
        {"poll", [] { return ErrorOf(bthread_poll(nullptr, 0, -1)); }},
        {"tcp connect", [=] { return ErrorOf(tcp_.Connect(tcp_.NewClient())); }},
        {"unix connect", [=] { return ErrorOf(unix_.Connect(unix_.NewClient())); }},
        {"channel send", [=] { return ErrnoUnless(full_.send(1)); }},
        {"channel receive", [=] { return ErrnoUnless(empty_.receive(&value_)); }},
        {"send_for", [=] { return ErrnoIfCancelled(full_.send_for(1, kAnHour)); }},
        {"select", [=] { return ErrnoIfCancelled(Select()); }},
        {"semaphore", [=] { return bthread_sem_wait_cancellable(&sem_, nullptr); }},
        {"condition", [=] { return WaitForCondition(); }},
        {"signal", [] { return WaitForSignal(); }},
    };
  }

 private:
  ChannelStatus Select() {
    const SelectResult result =
        bthread::select(on_send(full_, 1), on_receive(empty_, &value_), on_deadline(later_));
    EXPECT_EQ(result.index, -1);
    return result.status;
  }
  int WaitForCondition() {
    bthread_mutex_lock(&mutex_);
    const int error = bthread_cond_wait_cancellable(&cond_, &mutex_, nullptr);
    EXPECT_EQ(bthread_mutex_unlock(&mutex_), 0);
    return error;
  }
  static int WaitForSignal() {
    const int signal = SIGUSR1;
    return bthread_signal_wait(&signal, 1, nullptr, nullptr);
  }

  const steady_clock::time_point later_ = deadline_after(kAnHour);
  Link sockets_ = SocketPair();
  Link pipe_ = Pipe();
  Listener lonely_{AF_INET};
  Crowded tcp_{AF_INET};
  Crowded unix_{AF_UNIX};
  Channel<int> full_{1};
  Channel<int> empty_{1};
  bthread_sem_t sem_{};
  bthread_mutex_t mutex_{};
  bthread_cond_t cond_{};
  int value_ = 0;
};

// For members that park, and for those that block their worker.
class CancelledCall : public testing::TestWithParam<Caller> {
 protected:
  static const bthread_attr_t& attr() {
    return GetParam() == Caller::kBthread ? BTHREAD_ATTR_NORMAL : BTHREAD_ATTR_PTHREAD;
  }
};
INSTANTIATE_TEST_SUITE_P(, CancelledCall, testing::Values(Caller::kBthread, Caller::kPthreadStack),
                         CallerName);

TEST_P(CancelledCall, EndsWhileItWaitsAndFailsFromThenOn) {
  Waits waits;
  for (const auto& wait : waits.All()) {
    Scope scope;
    const auto twice = [&wait] {
      EXPECT_EQ(wait.second(), ECANCELED) << wait.first;
      EXPECT_EQ(wait.second(), ECANCELED) << wait.first;
      EXPECT_EQ(bthread_cancelled(), ECANCELED) << wait.first;
    };
    StartAndPark(&scope, twice, attr());
    scope.cancel();
  }
}

TEST_P(CancelledCall, EndsAtTheDeadline) {
  Waits waits;
  for (const auto& wait : waits.All()) {
    const auto deadline = deadline_after(milliseconds(3));
    Scope(deadline).start(attr(), [&] {
      EXPECT_EQ(wait.second(), ECANCELED) << wait.first;
      EXPECT_EQ(bthread_cancelled(), ETIMEDOUT) << wait.first;
      EXPECT_GE(steady_clock::now(), deadline) << wait.first;
    });
  }
}

TEST_P(CancelledCall, HasNoEffectEvenIfItNeedNotWait) {
  const Link link = SocketPair();
  Put(link.writer);
  Listener listener(AF_INET);
  const Fd client = listener.Dial();
  const Fd unconnected = listener.NewClient();
  Channel<int> channel(2);
  channel.send(7);
  bthread_sem_t sem;
  bthread_sem_init(&sem, 1);
  int value = 0;
  const auto try_all = [&] {
    EXPECT_ERRNO(bthread_usleep(0), ECANCELED);
    EXPECT_FALSE(sleep_for(milliseconds(0)));
    EXPECT_ERRNO(bthread_read(link.reader, &value, 1), ECANCELED);
    EXPECT_ERRNO(bthread_write(link.writer, "y", 1), ECANCELED);
    EXPECT_ERRNO(bthread_accept(listener.fd, nullptr, nullptr), ECANCELED);
    EXPECT_ERRNO(listener.Connect(unconnected), ECANCELED);
    EXPECT_EQ(channel.try_send(8), ChannelStatus::kCancelled);
    EXPECT_EQ(channel.try_receive(&value), ChannelStatus::kCancelled);
    EXPECT_EQ(bthread::select(on_receive(channel, &value)).status, ChannelStatus::kCancelled);
    EXPECT_EQ(bthread_sem_wait_cancellable(&sem, nullptr), ECANCELED);
  };
  InCancelledMember(try_all, attr());
  EXPECT_EQ(value, 0);
  EXPECT_EQ(read(link.reader, &value, sizeof value), 1);
  EXPECT_GE(Fd(bthread_accept(listener.fd, nullptr, nullptr)), 0);
  EXPECT_ERRNO(WaitAtMost(listener.fd, EPOLLIN, 0), ETIMEDOUT);
  EXPECT_EQ(channel.size(), 1U);
  EXPECT_EQ(bthread_sem_trywait(&sem), 0);
}

TEST_P(CancelledCall, ThatHasMovedBytesReportsThem) {
  const Link link = SocketPair(SOCK_STREAM);
  std::string bytes(size_t{4} << 20, 'x');
  ssize_t written = 0;
  Scope writer;
  StartAndPark(
      &writer, [&] { written = bthread_write(link.writer, bytes.data(), bytes.size()); }, attr());
  writer.cancel();
  writer.join();
  EXPECT_GT(written, 0);

  Scope reader;
  const auto read_all = [&] {
    EXPECT_EQ(bthread_recv(link.reader, bytes.data(), bytes.size(), MSG_WAITALL), written);
  };
  StartAndPark(&reader, read_all, attr());
  reader.cancel();
}

TEST_P(CancelledCall, ConnectIsCalledOffAndTheSocketCanBeUsedAgain) {
  Crowded listener(AF_INET);
  const Fd client = listener.NewClient();
  Scope scope;
  StartAndPark(
      &scope, [&] { EXPECT_ERRNO(listener.Connect(client), ECANCELED); }, attr());
  scope.cancel();
  scope.join();
  EXPECT_ERRNO(send(client, "x", 1, MSG_DONTWAIT), EPIPE) << "EAGAIN if it is still connecting";
  EXPECT_TRUE(IsBlocking(client));
  EXPECT_GE(Fd(accept(listener.fd, nullptr, nullptr)), 0);
  EXPECT_EQ(listener.Connect(client), 0);
}

// The doorbell of a blocked worker must not stay rung, or be left unrung, whoever wins.
TEST_P(CancelledCall, RacingWithDataLosesNoByte) {
  const Link link = SocketPair();
  for (int round = 0; round < Scaled(400); ++round) {
    char byte = 0;
    ssize_t got = 0;
    Scope scope;
    scope.start(attr(), [&] { got = bthread_read(link.reader, &byte, 1); });
    if (round % 2 == 0) bthread_usleep(round % 50);
    Put(link.writer);
    scope.cancel();
    scope.join();
    ASSERT_EQ(read(link.reader, &byte, 1), -got);
  }
}

TEST(CancelledMember, StillLocksJoinsClosesAndWaitsAsBefore) {
  Mutex mutex;
  ConditionVariable changed;
  bthread_sem_t sem{};
  int* butex = butex_create_checked<int>();
  CountdownEvent go;
  Future<int> other = bthread::async([&go] { return go.wait(); });
  const std::vector<std::pair<Body, Body>> waits_and_ends = {
      {[&] { EXPECT_EQ(bthread_mutex_lock(mutex.native_handler()), 0); }, [&] { mutex.unlock(); }},
      {[&] { EXPECT_EQ(bthread_cond_wait(changed.native_handler(), mutex.native_handler()), 0); },
       [&] {
         const std::lock_guard<Mutex> lock(mutex);
         changed.notify_one();
       }},
      {[&] { EXPECT_EQ(bthread_sem_wait(&sem), 0); }, [&] { bthread_sem_post(&sem); }},
      {[&] { EXPECT_EQ(butex_wait(butex, 0, nullptr), 0); },
       [&] { EXPECT_EQ(butex_wake(butex), 1); }},
      {[&] { EXPECT_EQ(other.wait_for(kAnHour), std::future_status::ready); },
       [&] { go.signal(); }},
  };
  mutex.lock();
  for (const auto& [wait, end] : waits_and_ends) {
    Scope scope;
    const bthread_t tid = StartAndPark(&scope, wait);
    scope.cancel();
    const timespec soon = MicrosFromNow(1000);
    EXPECT_EQ(bthread_timed_join(tid, nullptr, &soon), ETIMEDOUT);
    end();
  }
  mutex.unlock();
  butex_destroy(butex);

  InCancelledMember([] {
    EXPECT_EQ(bthread_close(SocketPair().reader.Release()), 0);
    Channel<int> channel(1);
    channel.close();
    EXPECT_TRUE(channel.closed());
    bool slept = false;
    InBthread([&slept] { slept = sleep_for(milliseconds(1)); });
    EXPECT_TRUE(slept);
  });
}

TEST(CancelledMember, UsesUpNoSignalOfACondition) {
  Mutex mutex;
  ConditionVariable changed;
  bool ready = false;
  const auto wait = [&](bool expected) {
    std::unique_lock<Mutex> lock(mutex);
    EXPECT_EQ(changed.wait_cancellable(lock, [&] { return ready && expected; }), expected);
  };
  Scope patient;
  Scope cancelled;
  StartAndPark(&cancelled, [&] { wait(false); });  // Directly.
  StartAndPark(&cancelled, [&] { wait(false); });  // In the queue.
  StartAndPark(&patient, [&] { wait(true); });
  const std::lock_guard<Mutex> lock(mutex);
  cancelled.cancel();
  ready = true;
  changed.notify_one();
}

TEST(Member, InterruptStillEndsOnlyWhatItDid) {
  Channel<int> channel(1);
  const Link link = SocketPair();
  Scope scope(kAnHour);
  const bthread_t member = StartAndPark(&scope, [&] {
    int value = 0;
    EXPECT_EQ(bthread_read(link.reader, &value, 1), 1);
    EXPECT_TRUE(channel.receive(&value));
    EXPECT_ERRNO(bthread_usleep(UINT64_MAX), EINTR) << "it was left pending";
    channel.close();
    EXPECT_ERRNO(bthread_usleep(UINT64_MAX), ESTOP);
    EXPECT_EQ(bthread_cancelled(), 0);
  });
  bthread_interrupt(member);
  Put(link.writer);
  channel.send(1);
  WaitUntil([&] { return channel.closed(); });
  bthread_stop(member);
}

// A clock that runs at half speed, so that a call which trusted the real one would be early.
struct SlowClock {
  using duration = steady_clock::duration;
  using time_point = std::chrono::time_point<SlowClock>;
  static time_point now() { return time_point(steady_clock::now().time_since_epoch() / 2); }
};

TEST(TimedIo, OneDeadlineBoundsChannelsAndIoAlike) {
  const Link link = SocketPair();
  Fill(link.writer);
  Listener lonely(AF_INET);
  Crowded crowded(AF_INET);
  sockaddr_in address{};
  auto* generic = reinterpret_cast<sockaddr*>(&address);
  socklen_t size = sizeof address;
  getsockname(crowded.fd, generic, &size);
  Channel<int> channel(kRendezvous);
  pollfd request{link.writer, POLLIN, 0};
  int value = 0;
  using Time = SlowClock::time_point;
  const auto timed_out = [](ssize_t result) { return ErrorOf(result) == ETIMEDOUT; };
  const std::vector<std::function<bool(Time)>> calls = {
      [&](Time t) { return timed_out(read_until(link.writer, &value, 1, t)); },
      [&](Time t) { return timed_out(recv_until(link.writer, &value, 1, 0, t)); },
      [&](Time t) { return timed_out(write_until(link.writer, "x", 1, t)); },
      [&](Time t) { return timed_out(send_until(link.writer, "x", 1, 0, t)); },
      [&](Time t) { return timed_out(accept_until(lonely.fd, nullptr, nullptr, t)); },
      [&](Time t) { return timed_out(connect_until(crowded.NewClient(), generic, size, t)); },
      [&](Time t) { return timed_out(fd_wait_until(link.writer, EPOLLIN, t)); },
      [&](Time t) { return poll_until(&request, 1, t) == 0; },
      [&](Time t) { return channel.receive_until(&value, t) == ChannelStatus::kTimedOut; },
      [&](Time t) { return bthread::select(on_send(channel, 1), on_deadline(t)).index == 1; },
  };
  for (size_t i = 0; i < calls.size(); ++i) {
    const Time deadline = SlowClock::now() + milliseconds(1);
    EXPECT_TRUE(calls[i](deadline)) << i;
    EXPECT_GE(SlowClock::now(), deadline) << i;
  }
  errno = EDOM;
  EXPECT_EQ(read_until(link.reader, &value, 1, Time()), 1) << "it tries first";
  EXPECT_EQ(errno, EDOM);
}

}  // namespace
}  // namespace bthread::test
