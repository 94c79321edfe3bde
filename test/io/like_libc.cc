#include "io/like_libc.h"

#include <sys/eventfd.h>
#include <sys/stat.h>
#include <sys/timerfd.h>
#include <termios.h>

#include <cstring>

#include "base/platform.h"
#include "task/task_table.h"

namespace bthread::test {
namespace {

// ---- Kinds of descriptor ----

Rig FromReader(Link link) { return {std::move(link.reader), std::move(link.writer)}; }
Rig FromWriter(Link link) { return {std::move(link.writer), std::move(link.reader)}; }

// With fixed buffers, so that a modest write is sure to fill them.
Rig Tcp() {
  Listener listener(AF_INET);
  SetOption(listener.fd, SO_SNDBUF, 32 << 10);
  Fd far = listener.NewClient();
  SetOption(far, SO_RCVBUF, 64 << 10);
  EXPECT_EQ(listener.Connect(far), 0);
  return {Fd(accept(listener.fd, nullptr, nullptr)), std::move(far)};
}

Rig Udp() {
  Rig rig{Fd(socket(AF_INET, SOCK_DGRAM, 0)), Fd(socket(AF_INET, SOCK_DGRAM, 0))};
  std::array<sockaddr_in, 2> names{};
  const std::array<int, 2> fds{rig.near, rig.far};
  socklen_t size = sizeof(sockaddr_in);
  const auto name = [&](int i) { return reinterpret_cast<sockaddr*>(&names[i]); };
  for (const int i : {0, 1}) {
    names[i].sin_family = AF_INET;
    names[i].sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    EXPECT_EQ(bind(fds[i], name(i), size), 0);
    EXPECT_EQ(getsockname(fds[i], name(i), &size), 0);
  }
  for (const int i : {0, 1}) EXPECT_EQ(connect(fds[i], name(1 - i), size), 0);
  return rig;
}

template <int kType>
Rig Unix() {
  Rig rig = FromReader(SocketPair(kType));
  SetOption(rig.near, SO_SNDBUF, 16 << 10);
  return rig;
}

std::string ScratchPath() { return testing::TempDir() + "like_libc." + std::to_string(getpid()); }

Link Fifo(bool with_writer) {
  const std::string path = ScratchPath();
  EXPECT_EQ(mkfifo(path.c_str(), 0600), 0);
  Link link{Fd(open(path.c_str(), O_RDONLY | O_NONBLOCK)), Fd()};
  if (with_writer) link.writer = Fd(open(path.c_str(), O_WRONLY));
  SetBlocking(link.reader, true);
  unlink(path.c_str());
  return link;
}

// The master is the reader.
Link Terminal() {
  Fd master(posix_openpt(O_RDWR | O_NOCTTY));
  std::array<char, 64> path{};
  EXPECT_EQ(unlockpt(master), 0);
  EXPECT_EQ(ptsname_r(master, path.data(), path.size()), 0);
  Fd slave(open(path.data(), O_RDWR | O_NOCTTY));
  termios settings{};
  EXPECT_EQ(tcgetattr(slave, &settings), 0);
  cfmakeraw(&settings);
  EXPECT_EQ(tcsetattr(slave, TCSANOW, &settings), 0);
  return {std::move(master), std::move(slave)};
}

Rig WithDuplicate(int fd) { return {Fd(fd), Fd(dup(fd))}; }

Rig RegularFile() {
  const std::string path = ScratchPath();
  Rig rig = WithDuplicate(open(path.c_str(), O_RDWR | O_CREAT | O_EXCL, 0600));
  unlink(path.c_str());
  EXPECT_EQ(pwrite(rig.near, "in a file", 9, 0), 9);
  return rig;
}

// ---- One run ----

std::string TaskFile(pid_t thread, const char* name) {
  std::array<char, 128> text{};
  const Fd file(open(("/proc/self/task/" + std::to_string(thread) + name).c_str(), O_RDONLY));
  return read(file, text.data(), text.size() - 1) > 0 ? text.data() : "";
}

// A wait for a futex is one for a lock of the allocator, a sanitizer or an emulator.
bool SleepsInCall(pid_t thread) {
  const auto sleeps = [=] { return TaskFile(thread, "/stat").find(") S") != std::string::npos; };
  return thread != 0 && sleeps() && TaskFile(thread, "/wchan").find("futex") == std::string::npos &&
         sleeps();
}

bool IsParked(bthread_t tid) {
  const internal::TaskMeta* task = internal::FindRunningTask(tid);
  return task != nullptr && task->wait_reason.get() == internal::WaitReason::kDescriptor;
}

struct Run {
  std::string Outcome(Way way, bool blocking) const {
    Rig rig = kind.make();
    if (scenario.prepare) scenario.prepare(rig);
    if (event_first) {
      scenario.event(rig);
      AwaitEvents(rig.near, Has(Scenario::kReadableAfterEvent) ? POLLIN : POLLOUT);
    }
    SetBlocking(rig.near, blocking);
    std::string outcome = MakeCall(way, blocking, &rig);
    EXPECT_EQ(IsBlocking(rig.near), blocking);
    if (Has(Scenario::kReadsOn)) {
      SetBlocking(rig.near, false);
      std::array<char, 64> rest;
      const ssize_t result = read(rig.near, rest.data(), rest.size());
      outcome += ", then " + Describe(result < 0 ? -errno : result);
    }
    return outcome + rig.notes;
  }

  std::string MakeCall(Way way, bool blocking, Rig* rig) const {
    const bool has_event = scenario.event && !event_first;
    const bool libc_waits = blocking || Has(Scenario::kWaitsInEitherMode);
    if (way == Way::kLibc && !(has_event && libc_waits)) return call.make(way, *rig);
    std::string outcome;
    std::atomic<pid_t> thread{0};
    std::atomic<bool> over{false};
    Actor actor(way == Way::kLibc ? Caller::kPlainThread : Caller::kBthread, [&] {
      thread = internal::CurrentThreadId();
      outcome = call.make(way, *rig);
      over = true;
    });
    if (has_event) {
      const bthread_t tid = actor.tid();
      WaitUntil([&] { return over || (tid != 0 ? IsParked(tid) : SleepsInCall(thread)); });
      if (!over) scenario.event(*rig);
    }
    actor.Join();
    return outcome;
  }

  void Compare() const {
    SCOPED_TRACE(testing::Message() << kind.name << ", " << call.name << ", " << scenario.name
                                    << (event_first ? " before the call" : ""));
    const std::string blocking = Outcome(Way::kLibc, true);
    const std::string nonblocking = Outcome(Way::kLibc, false);
    EXPECT_EQ(Outcome(Way::kLikeLibc, true), blocking);
    EXPECT_EQ(Outcome(Way::kLikeLibc, false), nonblocking);
    // Each public form gets each mode in one of the two orders of call and event.
    EXPECT_EQ(Outcome(event_first ? Way::kTimed : Way::kPublic, true), blocking);
    const bool waits =
        Has(Scenario::kModeIsIgnored) || nonblocking.rfind(Describe(-EAGAIN), 0) == 0;
    EXPECT_EQ(Outcome(event_first ? Way::kPublic : Way::kTimed, false),
              waits ? blocking : nonblocking);
  }

  bool Has(unsigned traits) const { return (scenario.traits & traits) != 0; }

  const Kind& kind;
  const Call& call;
  const Scenario& scenario;
  bool event_first;
};

}  // namespace

const Kind kTcp{"TCP", Tcp};
const Kind kUdp{"UDP", Udp};
const Kind kUnixStream{"Unix stream", Unix<SOCK_STREAM>};
const Kind kUnixDatagram{"Unix datagram", Unix<SOCK_DGRAM>};
const Kind kUnixPacket{"Unix packet", Unix<SOCK_SEQPACKET>};
const Kind kPipeReader{"pipe's reader", [] { return FromReader(Pipe()); }};
const Kind kPipeWriter{"pipe's writer", [] { return FromWriter(Pipe()); }};
const Kind kFifoReader{"FIFO's reader", [] { return FromReader(Fifo(true)); }};
const Kind kFifoWriter{"FIFO's writer", [] { return FromWriter(Fifo(true)); }};
const Kind kFifoNeverWritten{"FIFO without a writer", [] { return FromReader(Fifo(false)); }};
const Kind kTerminalMaster{"terminal's master", [] { return FromReader(Terminal()); }};
const Kind kTerminalSlave{"terminal's slave", [] { return FromWriter(Terminal()); }};
const Kind kEventFd{"eventfd", [] { return WithDuplicate(eventfd(0, 0)); }};
const Kind kTimerFd{"timerfd", [] { return WithDuplicate(timerfd_create(CLOCK_MONOTONIC, 0)); }};
const Kind kProcFile{"procfs", [] { return WithDuplicate(open("/proc/version", O_RDONLY)); }};
const Kind kRandomDevice{"/dev/random", [] { return WithDuplicate(open("/dev/random", O_RDWR)); }};
const Kind kRegularFile{"regular file", RegularFile};

std::string Describe(ssize_t result) {
  return result < 0 ? strerror(static_cast<int>(-result)) : std::to_string(result);
}

void ExpectLikeLibc(const std::vector<Kind>& kinds, const std::vector<Call>& calls,
                    const std::vector<Scenario>& scenarios) {
  for (const Kind& kind : kinds) {
    for (const Call& call : calls) {
      for (const Scenario& scenario : scenarios) {
        Run run{kind, call, scenario, false};
        run.Compare();
        run.event_first = run.Has(Scenario::kReadableAfterEvent | Scenario::kWritableAfterEvent);
        if (run.event_first) run.Compare();
      }
    }
  }
}

void SetOption(int fd, int option, int value) {
  EXPECT_EQ(setsockopt(fd, SOL_SOCKET, option, &value, sizeof value), 0);
}

void SetBriefTimeouts(Rig& rig) {
  const timeval brief{0, 1000};
  for (const int option : {SO_RCVTIMEO, SO_SNDTIMEO}) {
    EXPECT_EQ(setsockopt(rig.near, SOL_SOCKET, option, &brief, sizeof brief), 0);
  }
}

void AwaitEvents(int fd, int events) {
  pollfd request{fd, static_cast<int16_t>(events), 0};
  EXPECT_EQ(poll(&request, 1, -1), 1);
}

void LeaveNoRoom(Rig& rig) {
  SetBlocking(rig.near, false);
  const std::string bytes(4096, 'f');
  for (ssize_t put = 0; (put = write(rig.near, bytes.data(), bytes.size())) > 0;) rig.filler += put;
}

void Consume(Rig& rig, size_t bytes) {
  std::string all(rig.filler + bytes, '\0');
  for (size_t done = 0; done < all.size();) {
    const ssize_t got = read(rig.far, &all[done], all.size() - done);
    ASSERT_GT(got, 0);
    done += got;
  }
  rig.notes += ", delivered " + std::to_string(std::hash<std::string>()(all.substr(rig.filler)));
}

void CloseFar(Rig& rig) { rig.far.Close(); }

void AbortFar(Rig& rig) {
  const linger at_once{1, 0};
  EXPECT_EQ(setsockopt(rig.far, SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once), 0);
  rig.far.Close();
}

}  // namespace bthread::test
