// Connections, waits for events and name lookup beside their libc namesakes.

#include <netdb.h>

#include "io/like_libc.h"

namespace bthread::test {
namespace {

constexpr unsigned kEitherOrder = Scenario::kReadableAfterEvent;

// ---- Connections ----

struct Address {
  explicit Address(int fd) { EXPECT_EQ(getsockname(fd, get(), &size), 0); }
  sockaddr* get() { return reinterpret_cast<sockaddr*>(&storage); }

  sockaddr_storage storage{};
  socklen_t size = sizeof storage;
};

template <int kFamily>
Rig Listening() {
  Listener listener(kFamily);
  return {std::move(listener.fd), listener.NewClient()};
}

void Dial(int client, int listener) {
  Address address(listener);
  EXPECT_EQ(connect(client, address.get(), address.size), 0);
}

std::string Accepted(ssize_t result, socklen_t length) {
  if (result < 0) return Describe(result);
  const Fd fd(static_cast<int>(result));
  return "from " + Describe(length) + " mode " + Describe(fcntl(fd, F_GETFL)) + " flags " +
         Describe(fcntl(fd, F_GETFD));
}

Call Accept() {
  return {"accept", [](Way way, Rig& rig) {
            const auto exact = [](int fd, sockaddr* peer, socklen_t* size, internal::Terms terms) {
              return internal::Accept(fd, peer, size, 0, terms);
            };
            sockaddr peer{};
            socklen_t length = sizeof peer;
            const ssize_t result = CallBy(way, accept, bthread_accept, bthread_timed_accept, exact,
                                          +rig.near, &peer, &length);
            return Accepted(result, length);
          }};
}

Call Accept4(int flags) {
  return {"accept4", [flags](Way way, Rig& rig) {
            return Accepted(CallBy(way, accept4, bthread_accept4, bthread_timed_accept4,
                                   internal::Accept, +rig.near, nullptr, nullptr, flags),
                            0);
          }};
}

TEST(LikeLibc, Accepting) {
  const std::vector<Kind> listeners{{"TCP listener", Listening<AF_INET>},
                                    {"Unix listener", Listening<AF_UNIX>}};
  ExpectLikeLibc(listeners, {Accept(), Accept4(SOCK_NONBLOCK | SOCK_CLOEXEC)},
                 {{"a client", {}, [](Rig& rig) { Dial(rig.far, rig.near); }, kEitherOrder},
                  {"shutdown for reading", {}, ShutDownNear(SHUT_RD), kEitherOrder},
                  {"shutdown both ways", {}, ShutDownNear(SHUT_RDWR), kEitherOrder},
                  {"time-out", SetBriefTimeouts, {}}});
  ExpectLikeLibc(listeners, {Accept4(1)}, {{"unknown flag", {}, {}}});
  ExpectLikeLibc({kTcp, kUdp, kUnixStream, kPipeReader, kRegularFile}, {Accept()},
                 {{"not listening", {}, {}}});
}

// `far` has room for one connection, or does not listen.
template <int kFamily, int kBacklog = 0>
Rig Unconnected() {
  Listener listener(kFamily, kBacklog);
  return {listener.NewClient(), std::move(listener.fd)};
}

void FillBacklog(Rig& rig) {
  rig.others.emplace_back(socket(Address(rig.far).storage.ss_family, SOCK_STREAM, 0));
  Dial(rig.others.back(), rig.far);
  AwaitEvents(rig.far, POLLIN);
}

Call Connect(int times = 1) {
  return {"connect", [times](Way way, Rig& rig) {
            Address address(rig.far);
            std::string outcome;
            for (int i = 0; i < times; ++i) {
              outcome +=
                  Describe(CallBy(way, connect, bthread_connect, bthread_timed_connect,
                                  internal::Connect, +rig.near, address.get(), address.size));
            }
            return outcome;
          }};
}

TEST(LikeLibc, Connecting) {
  constexpr unsigned kTraits = Scenario::kModeIsIgnored;
  const Kind tcp{"TCP client", Unconnected<AF_INET>};
  const Kind local{"Unix client", Unconnected<AF_UNIX>};
  ExpectLikeLibc({tcp,
                  local,
                  {"refused TCP", Unconnected<AF_INET, -1>},
                  {"refused Unix", Unconnected<AF_UNIX, -1>},
                  kUdp,
                  kTcp},
                 {Connect()}, {{"as it is", {}, {}, kTraits}});
  ExpectLikeLibc({tcp, local}, {Connect(2)},
                 {{"time-out", Both(FillBacklog, SetBriefTimeouts), {}, kTraits}});
  ExpectLikeLibc({tcp}, {Connect()}, {{"shutdown", FillBacklog, ShutDownNear(SHUT_RDWR), kTraits}});
  const Step make_room = [](Rig& rig) { EXPECT_GE(Fd(accept(rig.far, nullptr, nullptr)), 0); };
  ExpectLikeLibc({local}, {Connect()}, {{"room", FillBacklog, make_room, kTraits}});
}

// ---- Waits for events. The mode means nothing to them, so libc waits in both. ----

timespec DeadlineFor(int timeout_ms) {
  return timeout_ms < 0 ? FarFuture() : MicrosFromNow(timeout_ms * 1000);
}

Call Poll(int events, int timeout_ms) {
  return {
      "poll", [=](Way way, Rig& rig) {
        std::array<pollfd, 2> fds{{{-1, POLLIN, 1}, {rig.near, static_cast<int16_t>(events), 1}}};
        const timespec deadline = DeadlineFor(timeout_ms);
        const ssize_t result =
            way == Way::kLibc     ? poll(fds.data(), 2, timeout_ms)
            : way == Way::kPublic ? bthread_poll(fds.data(), 2, timeout_ms)
            : way == Way::kTimed
                ? bthread_timed_poll(fds.data(), 2, &deadline)
                : internal::Poll(fds.data(), 2, internal::DeadlineAfterMillis(timeout_ms));
        return Describe(result) + " " + Describe(fds[0].revents) + " " + Describe(fds[1].revents);
      }};
}

Call Select(int events, int timeout_ms) {
  return {"select", [=](Way way, Rig& rig) {
            fd_set in{};
            fd_set out{};
            fd_set urgent{};
            if ((events & POLLIN) != 0) FD_SET(rig.near, &in);
            if ((events & POLLOUT) != 0) FD_SET(rig.near, &out);
            if ((events & POLLPRI) != 0) FD_SET(rig.near, &urgent);
            timeval left{0, timeout_ms * 1000};
            timeval* timeout = timeout_ms < 0 ? nullptr : &left;
            const timespec deadline = DeadlineFor(timeout_ms);
            const int limit = rig.near + 1;
            const int result = way == Way::kLibc ? ::select(limit, &in, &out, &urgent, timeout)
                               : way == Way::kTimed
                                   ? bthread_timed_select(limit, &in, &out, &urgent, &deadline)
                                   : bthread_select(limit, &in, &out, &urgent, timeout);
            if (result == 0 && way != Way::kTimed) {
              EXPECT_EQ(left.tv_usec, 0);
            }
            std::string outcome = Describe(result);
            for (fd_set* set : {&in, &out, &urgent}) outcome += FD_ISSET(rig.near, set) ? "+" : "-";
            return outcome;
          }};
}

Call EpollWait(int events, int timeout_ms) {
  return {"epoll_wait", [=](Way way, Rig& rig) {
            const Fd epoll(epoll_create1(0));
            epoll_event event{static_cast<uint32_t>(events), {}};
            EXPECT_EQ(epoll_ctl(epoll, EPOLL_CTL_ADD, rig.near, &event), 0);
            event.events = 0;
            const timespec deadline = DeadlineFor(timeout_ms);
            const int result = way == Way::kLibc ? epoll_wait(epoll, &event, 1, timeout_ms)
                               : way == Way::kTimed
                                   ? bthread_timed_epoll_wait(epoll, &event, 1, &deadline)
                                   : bthread_epoll_wait(epoll, &event, 1, timeout_ms);
            return Describe(result) + " " + Describe(event.events);
          }};
}

std::vector<Call> Waits(int events, int timeout_ms = -1) {
  return {Poll(events, timeout_ms), Select(events, timeout_ms), EpollWait(events, timeout_ms)};
}

TEST(LikeLibc, WaitingForEvents) {
  constexpr unsigned kTraits = kEitherOrder | Scenario::kWaitsInEitherMode;
  ExpectLikeLibc({kTcp, kUdp, kUnixPacket, kPipeReader, kFifoReader, kTerminalMaster},
                 Waits(POLLIN), {{"data", {}, PutFar("abc"), kTraits}});
  ExpectLikeLibc({kTcp, kUnixStream, kPipeReader, kFifoReader}, Waits(POLLIN | POLLRDHUP),
                 {{"close", {}, CloseFar, kTraits}});
  ExpectLikeLibc({kTcp, kUdp, kUnixDatagram}, Waits(POLLIN | POLLRDHUP),
                 {{"own shutdown", {}, ShutDownNear(SHUT_RD), kTraits}});
  const Step urgent = [](Rig& rig) { EXPECT_EQ(send(rig.far, "!", 1, MSG_OOB), 1); };
  ExpectLikeLibc({kTcp}, Waits(POLLPRI),
                 {{"urgent data", {}, urgent, Scenario::kWaitsInEitherMode}});
  ExpectLikeLibc(
      {kUnixStream, kPipeWriter}, Waits(POLLOUT),
      {{"room", LeaveNoRoom, [](Rig& rig) { Consume(rig, 0); }, Scenario::kWaitsInEitherMode}});
}

TEST(LikeLibc, WaitingForEventsThatDoNotCome) {
  for (const int timeout_ms : {0, 1}) {
    ExpectLikeLibc({kTcp, kEventFd, kTimerFd, kFifoNeverWritten}, Waits(POLLIN, timeout_ms),
                   {{"nothing", {}, {}}});
    // A hang-up is ready for ever, but select() does not count it as exceptional.
    ExpectLikeLibc({kPipeReader}, Waits(POLLPRI, timeout_ms), {{"closed", CloseFar, {}}});
    ExpectLikeLibc({kRegularFile, kProcFile},
                   {Poll(POLLPRI, timeout_ms), Select(POLLPRI, timeout_ms),
                    Select(POLLIN | POLLOUT, timeout_ms)},
                   {{"nothing", {}, {}}});
  }
}

TEST(LikeLibc, BadArgumentsToWaits) {
  InBthread([] {
    const Link link = Pipe();
    epoll_event event{};
    EXPECT_ERRNO(bthread_epoll_wait(link.reader, &event, 1, -1), EINVAL);
    EXPECT_ERRNO(bthread_epoll_wait(-1, &event, 1, -1), EBADF);
    timeval negative{-1, 0};
    EXPECT_ERRNO(bthread_select(0, nullptr, nullptr, nullptr, &negative), EINVAL);
    EXPECT_ERRNO(bthread_select(-1, nullptr, nullptr, nullptr, nullptr), EINVAL);
    const int closed = Fd(fcntl(link.reader, F_DUPFD, 900));
    fd_set set{};
    FD_SET(closed, &set);
    EXPECT_ERRNO(bthread_select(closed + 1, &set, nullptr, nullptr, nullptr), EBADF);
    EXPECT_TRUE(FD_ISSET(closed, &set));
  });
}

// ---- Names ----

using LookupTest = EveryCaller;
FOR_EVERY_CALLER(LookupTest);

template <typename Lookup>
std::string Found(Lookup lookup, const char* host, const char* service, int flags) {
  addrinfo hints{};
  hints.ai_family = AF_INET;
  hints.ai_flags = flags;
  addrinfo* list = nullptr;
  std::string text = std::to_string(lookup(host, service, &hints, &list));
  for (const addrinfo* each = list; each != nullptr; each = each->ai_next) {
    text += " " + Describe(each->ai_socktype);
    text.append(reinterpret_cast<const char*>(each->ai_addr), each->ai_addrlen);
  }
  if (list != nullptr) freeaddrinfo(list);
  return text;
}

TEST_P(LookupTest, FindsWhatLibcFinds) {
  RunAsCaller([] {
    const auto timed = [](auto... args) {
      const timespec far_off = FarFuture();
      return bthread_timed_getaddrinfo(args..., &far_off);
    };
    const auto compare = [&](const char* host, const char* service, int flags) {
      const std::string expected = Found(getaddrinfo, host, service, flags);
      EXPECT_EQ(Found(bthread_getaddrinfo, host, service, flags), expected);
      EXPECT_EQ(Found(timed, host, service, flags), expected);
    };
    compare("localhost", "80", 0);
    compare("localhost", nullptr, AI_CANONNAME);
    compare("localhost", "no-such-service", AI_NUMERICSERV);
    compare("localhost", "80", AI_NUMERICHOST);
    compare("127.0.0.1", "80", 0);
    compare(nullptr, "80", AI_PASSIVE);
    compare(nullptr, nullptr, 0);
  });
}

}  // namespace
}  // namespace bthread::test
