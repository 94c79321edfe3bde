// Reads, writes and sendfile() beside their libc namesakes.

#include "io/like_libc.h"

#include <sys/eventfd.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/timerfd.h>
#include <termios.h>

#include <cstring>

namespace bthread::test {
namespace {

constexpr unsigned kReadsOn = Scenario::kReadsOn;
constexpr unsigned kEitherOrder = Scenario::kReadableAfterEvent | kReadsOn;

// ---- Reading ----

std::string Received(ssize_t result, const std::string& buffer) {
  return Describe(result) + " " + buffer;
}

Call Read(size_t size = 8) {
  return {"read", [size](Way way, Rig& rig) {
            std::string buffer(size, '.');
            return Received(CallBy(way, read, bthread_read, bthread_timed_read, internal::Read,
                                   +rig.near, buffer.data(), size),
                            buffer);
          }};
}

// Three parts, of which one is empty.
std::array<iovec, 3> Split(const std::string& buffer) {
  char* start = const_cast<char*>(buffer.data());
  return {{{start, 3}, {start + 3, 0}, {start + 3, buffer.size() - 3}}};
}

Call Readv(int count = 3) {
  return {"readv", [count](Way way, Rig& rig) {
            std::string buffer(8, '.');
            return Received(CallBy(way, readv, bthread_readv, bthread_timed_readv,
                                   internal::ReadParts, +rig.near, Split(buffer).data(), count),
                            buffer);
          }};
}

Call Recv(int flags, size_t size = 8) {
  return {"recv", [=](Way way, Rig& rig) {
            const auto exact = [](int fd, void* to, size_t room, int how, internal::Terms terms) {
              return internal::Receive(fd, to, room, how, nullptr, nullptr, terms);
            };
            std::string buffer(8, '.');
            return Received(CallBy(way, recv, bthread_recv, bthread_timed_recv, exact, +rig.near,
                                   buffer.data(), size, flags),
                            buffer);
          }};
}

Call RecvFrom(int flags) {
  return {"recvfrom", [flags](Way way, Rig& rig) {
            std::string buffer(8, '.');
            sockaddr from{};
            socklen_t length = sizeof from;
            const ssize_t result =
                CallBy(way, recvfrom, bthread_recvfrom, bthread_timed_recvfrom, internal::Receive,
                       +rig.near, buffer.data(), buffer.size(), flags, &from, &length);
            return Received(result, buffer) + " from " + Describe(length);
          }};
}

struct Control {
  alignas(cmsghdr) std::array<char, CMSG_SPACE(sizeof(int))> bytes{};
};

Call RecvMsg(int flags) {
  return {"recvmsg", [flags](Way way, Rig& rig) {
            std::string buffer(8, '.');
            std::array<iovec, 3> parts = Split(buffer);
            sockaddr from{};
            Control control;
            msghdr message{&from, sizeof from, parts.data(), 3, &control, sizeof control, 0};
            const ssize_t result = CallBy(way, recvmsg, bthread_recvmsg, bthread_timed_recvmsg,
                                          internal::ReceiveMessage, +rig.near, &message, flags);
            if (result < 0) return Describe(result);
            if (const cmsghdr* rights = CMSG_FIRSTHDR(&message)) {
              int passed = -1;
              memcpy(&passed, CMSG_DATA(rights), sizeof passed);
              EXPECT_EQ(close(passed), 0);
            }
            return Received(result, buffer) + " from " + Describe(message.msg_namelen) +
                   " control " + std::to_string(message.msg_controllen) + " flags " +
                   Describe(message.msg_flags);
          }};
}

// A message that carries a descriptor.
struct WithRights {
  WithRights(iovec* parts, size_t count)
      : message{nullptr, 0, parts, count, &control, sizeof control, 0} {
    cmsghdr* rights = CMSG_FIRSTHDR(&message);
    *rights = {CMSG_LEN(sizeof(int)), SOL_SOCKET, SCM_RIGHTS};
    const int passed = STDERR_FILENO;
    memcpy(CMSG_DATA(rights), &passed, sizeof passed);
  }
  Control control;
  msghdr message;
};

void PassDescriptor(Rig& rig) {
  iovec part{const_cast<char*>("fd"), 2};
  const WithRights rights(&part, 1);
  EXPECT_EQ(sendmsg(rig.far, &rights.message, 0), 2);
}

void TwoBytesWaiting(Rig& rig) {
  Put(rig.far, "ab");
  WaitUntil([&] {
    int bytes = 0;
    return ioctl(rig.near, FIONREAD, &bytes) != 0 || bytes == 2;
  });
}

std::vector<Kind> Sockets() { return {kTcp, kUdp, kUnixStream, kUnixDatagram, kUnixPacket}; }

TEST(LikeLibc, ReceivingFromAnySocket) {
  ExpectLikeLibc(Sockets(), {Read(), Readv(), Recv(MSG_PEEK), RecvFrom(0), RecvMsg(0)},
                 {{"data", {}, PutFar("abcde"), kEitherOrder},
                  {"more data than fits", {}, PutFar("abcdefghijkl"), kEitherOrder},
                  {"own shutdown for reading", {}, ShutDownNear(SHUT_RD), kEitherOrder},
                  {"own shutdown both ways", {}, ShutDownNear(SHUT_RDWR), kReadsOn},
                  {"own shutdown for writing", {}, Both(ShutDownNear(SHUT_WR), PutFar("abc"))}});
  ExpectLikeLibc(Sockets(), {Read(), RecvMsg(MSG_WAITALL)}, {{"time-out", SetBriefTimeouts, {}}});
}

TEST(LikeLibc, ReceivingAtTheEndOfAConnection) {
  const Step unread = [](Rig& rig) { Put(rig.near); };
  ExpectLikeLibc({kTcp, kUnixStream, kUnixPacket},
                 {Read(), RecvFrom(MSG_PEEK), RecvMsg(MSG_WAITALL)},
                 {{"close", {}, CloseFar, kEitherOrder},
                  {"peer's shutdown", {}, ShutDownFar(SHUT_WR), kEitherOrder},
                  {"reset", unread, AbortFar, kEitherOrder}});
}

TEST(LikeLibc, ReceivingWithFlags) {
  const std::vector<Scenario> data{{"data", {}, PutFar("abcdefghijkl"), kEitherOrder}};
  ExpectLikeLibc(Sockets(), {Recv(MSG_TRUNC), RecvMsg(MSG_TRUNC | MSG_PEEK)}, data);
  ExpectLikeLibc(Sockets(), {Recv(MSG_DONTWAIT), RecvMsg(MSG_DONTWAIT | MSG_WAITALL), Read(0)},
                 {{"nothing", {}, {}}, {"two bytes", TwoBytesWaiting, {}, kReadsOn}});
  ExpectLikeLibc({kUdp, kUnixDatagram, kUnixPacket}, {Recv(MSG_WAITALL), Recv(0, 0)},
                 {{"short message", {}, PutFar("abc"), kEitherOrder},
                  {"empty message", {}, PutFar(""), kEitherOrder}});
  // These flags forbid a wait only where the protocol knows them.
  ExpectLikeLibc({kTcp}, {Recv(MSG_OOB), Recv(MSG_ERRQUEUE)}, {{"nothing", {}, {}}});
  ExpectLikeLibc({kUdp}, {Recv(MSG_OOB)}, data);
  ExpectLikeLibc({kUnixStream, kUnixDatagram}, {Recv(MSG_ERRQUEUE)}, data);
}

TEST(LikeLibc, ReceivingPartOfWhatIsAwaited) {
  constexpr unsigned kTraits = Scenario::kModeIsIgnored | kReadsOn;
  const Step unread = [](Rig& rig) { Put(rig.near); };
  ExpectLikeLibc({kTcp, kUnixStream},
                 {Recv(MSG_WAITALL), RecvMsg(MSG_WAITALL), Recv(MSG_WAITALL | MSG_PEEK)},
                 {{"the rest", TwoBytesWaiting, PutFar("cdefghij"), kTraits},
                  {"close", TwoBytesWaiting, CloseFar, kTraits},
                  {"own shutdown", TwoBytesWaiting, ShutDownNear(SHUT_RD), kTraits},
                  {"time-out", Both(TwoBytesWaiting, SetBriefTimeouts), {}, kTraits}});
  ExpectLikeLibc({kTcp}, {Recv(MSG_WAITALL), RecvMsg(MSG_WAITALL)},
                 {{"reset", Both(TwoBytesWaiting, unread), AbortFar, kTraits}});
  const Step urgent = [](Rig& rig) {
    EXPECT_EQ(send(rig.far, "!", 1, MSG_OOB), 1);
    AwaitEvents(rig.near, POLLPRI);
    Put(rig.far, "cdefghij");
  };
  ExpectLikeLibc({kTcp}, {Recv(MSG_WAITALL)}, {{"urgent mark", Both(TwoBytesWaiting, urgent), {}}});
}

TEST(LikeLibc, ReceivingBelowTheLowWaterMark) {
  const Step below = Both(TwoBytesWaiting, [](Rig& rig) { SetOption(rig.near, SO_RCVLOWAT, 4); });
  ExpectLikeLibc({kTcp, kUnixStream, kUnixPacket}, {Read(), Read(2), RecvMsg(0), Recv(MSG_PEEK)},
                 {{"enough", below, PutFar("cdef"), kReadsOn},
                  {"close", below, CloseFar, kReadsOn},
                  {"time-out", Both(below, SetBriefTimeouts), {}, kReadsOn}});
}

TEST(LikeLibc, ReceivingDescriptors) {
  ExpectLikeLibc({kUnixStream, kUnixDatagram, kUnixPacket}, {RecvMsg(0), RecvMsg(MSG_WAITALL)},
                 {{"a descriptor", {}, PassDescriptor, kEitherOrder}});
  ExpectLikeLibc({kUnixStream}, {RecvMsg(MSG_WAITALL)},
                 {{"bytes, then a descriptor", TwoBytesWaiting, PassDescriptor,
                   Scenario::kModeIsIgnored | kReadsOn}});
}

TEST(LikeLibc, ReadingWhatIsNoSocket) {
  const std::vector<Call> reads{Read(), Readv()};
  ExpectLikeLibc({kPipeReader, kFifoReader, kTerminalMaster, kTerminalSlave}, reads,
                 {{"data", {}, PutFar("abcde"), kEitherOrder}});
  ExpectLikeLibc({kPipeReader, kFifoReader, kTerminalMaster}, reads,
                 {{"close", {}, CloseFar, kEitherOrder}});
  ExpectLikeLibc({kTerminalSlave}, reads, {{"hung up", CloseFar, {}, kReadsOn}});
  const Step count = [](Rig& rig) { EXPECT_EQ(eventfd_write(rig.far, 0x41), 0); };
  ExpectLikeLibc({kEventFd}, reads, {{"count", {}, count, kEitherOrder}});
  const Step expire = [](Rig& rig) {
    const itimerspec at_once{{}, {0, 1}};
    EXPECT_EQ(timerfd_settime(rig.far, 0, &at_once, nullptr), 0);
  };
  ExpectLikeLibc({kTimerFd}, {Read()}, {{"expiry", {}, expire, kEitherOrder}});
  ExpectLikeLibc({kProcFile, kRegularFile, kPipeWriter},
                 {Read(), Read(0), Read(4096), Readv(), Readv(0), Readv(-1), Recv(0), RecvMsg(0)},
                 {{"as it is", {}, {}, kReadsOn}});
}

TEST(LikeLibc, ReadingAFifoThatHasNeverHadAWriter) {
  if (UnderEmulator()) GTEST_SKIP() << "qemu-user refuses the vmsplice() that finds this out";
  ExpectLikeLibc({kFifoNeverWritten}, {Read(), Readv()}, {{"as it is", {}, {}, kReadsOn}});
}

Step SetTerminal(const std::function<void(termios&)>& change) {
  return [change](Rig& rig) {
    termios settings{};
    EXPECT_EQ(tcgetattr(rig.near, &settings), 0);
    change(settings);
    EXPECT_EQ(tcsetattr(rig.near, TCSANOW, &settings), 0);
  };
}

Step SetMinAndTime(cc_t bytes, cc_t tenths) {
  return SetTerminal([=](termios& settings) {
    settings.c_cc[VMIN] = bytes;
    settings.c_cc[VTIME] = tenths;
  });
}

TEST(LikeLibc, ReadingATerminalByItsSettings) {
  const Step lines = SetTerminal([](termios& settings) { settings.c_lflag |= ICANON; });
  ExpectLikeLibc(
      {kTerminalSlave}, {Read(), Readv()},
      {{"a line", lines, Both(PutFar("ab"), PutFar("c\n")), kEitherOrder},
       {"end-of-file character", lines, PutFar("\4"), kEitherOrder},
       {"no minimum and no time", SetMinAndTime(0, 0), {}},
       {"data in time", SetMinAndTime(0, 255), PutFar("abc"), kEitherOrder},
       {"the minimum", Both(SetMinAndTime(4, 0), TwoBytesWaiting), PutFar("cde"), kReadsOn},
       {"the minimum in time", Both(SetMinAndTime(4, 255), TwoBytesWaiting), PutFar("cde"),
        kReadsOn},
       {"a buffer below the minimum", Both(SetMinAndTime(20, 0), TwoBytesWaiting),
        PutFar("cdefghi"), kReadsOn}});
  ExpectLikeLibc({kTerminalSlave}, {Read()},
                 {{"no data in time", SetMinAndTime(0, 1), {}},
                  {"too little in time", Both(SetMinAndTime(4, 1), TwoBytesWaiting), {}}});
  // The settings are the slave's, and mean nothing to the master.
  ExpectLikeLibc({kTerminalMaster}, {Read()}, {{"data", SetMinAndTime(0, 0), PutFar("abc")}});
}

// ---- Writing ----

constexpr size_t kSmall = 8;
constexpr size_t kLarge = 400 << 10;  // More than any of the kinds can hold.
constexpr size_t kLine = 101;

const std::string& Text(size_t size) {
  static const std::string small = "abcdefgh";
  static const std::string large = [] {
    std::string text(kLarge, '\n');
    for (size_t i = 0; i < kLarge; ++i) {
      if (i % kLine != 0) text[i] = static_cast<char>('a' + i / 7 % 26);
    }
    return text;
  }();
  return size == kLarge ? large : small;
}

// How much fits depends on how the kernel happens to pack it.
std::string Sent(ssize_t result, size_t size) {
  return result > 0 && static_cast<size_t>(result) < size ? "some" : Describe(result);
}

Call Write(size_t size) {
  return {"write", [size](Way way, Rig& rig) {
            return Sent(CallBy(way, write, bthread_write, bthread_timed_write, internal::Write,
                               +rig.near, Text(size).data(), size),
                        size);
          }};
}

Call Writev(size_t size) {
  return {"writev", [size](Way way, Rig& rig) {
            return Sent(CallBy(way, writev, bthread_writev, bthread_timed_writev,
                               internal::WriteParts, +rig.near, Split(Text(size)).data(), 3),
                        size);
          }};
}

Call Send(size_t size, int flags) {
  return {"send", [=](Way way, Rig& rig) {
            const auto exact = [](int fd, const void* from, size_t n, int how,
                                  internal::Terms terms) {
              return internal::Send(fd, from, n, how, nullptr, 0, terms);
            };
            return Sent(CallBy(way, send, bthread_send, bthread_timed_send, exact, +rig.near,
                               Text(size).data(), size, flags),
                        size);
          }};
}

Call SendTo(size_t size) {
  return {"sendto", [size](Way way, Rig& rig) {
            sockaddr peer{};
            socklen_t length = sizeof peer;
            getpeername(rig.near, &peer, &length);
            const bool named = peer.sa_family == AF_INET;
            return Sent(
                CallBy(way, sendto, bthread_sendto, bthread_timed_sendto, internal::Send, +rig.near,
                       Text(size).data(), size, 0, named ? &peer : nullptr, named ? length : 0),
                size);
          }};
}

Call SendMsg(size_t size) {
  return {"sendmsg", [size](Way way, Rig& rig) {
            std::array<iovec, 3> parts = Split(Text(size));
            const WithRights rights(parts.data(), parts.size());
            return Sent(CallBy(way, sendmsg, bthread_sendmsg, bthread_timed_sendmsg,
                               internal::SendMessage, +rig.near, &rights.message, 0),
                        size);
          }};
}

// From a file that holds `size` bytes, at `start` or else at its position.
Call SendFile(size_t size, off_t start = -1) {
  return {"sendfile", [=](Way way, Rig& rig) {
            const Fd file(memfd_create("source", 0));
            EXPECT_EQ(pwrite(file, Text(size).data(), size, 0), static_cast<ssize_t>(size));
            off_t offset = start;
            const ssize_t result =
                CallBy(way, sendfile, bthread_sendfile, bthread_timed_sendfile, internal::SendFile,
                       +rig.near, +file, start < 0 ? nullptr : &offset, size + 1);
            const off_t moved = std::max<ssize_t>(result, 0);
            EXPECT_EQ(offset, start < 0 ? start : start + moved);
            EXPECT_EQ(lseek(file, 0, SEEK_CUR), start < 0 ? moved : 0);
            return Sent(result, size);
          }};
}

Step Consumes(size_t bytes) {
  return [bytes](Rig& rig) { Consume(rig, bytes); };
}

TEST(LikeLibc, SendingWithoutRoom) {
  const std::vector<Kind> kinds{kUnixStream, kUnixDatagram, kUnixPacket};
  const std::vector<Call> calls{Write(kSmall), Writev(kSmall), SendTo(kSmall), SendMsg(kSmall)};
  ExpectLikeLibc(kinds, calls, {{"room", LeaveNoRoom, Consumes(kSmall)}});
  ExpectLikeLibc(kinds, {Write(kSmall), SendMsg(kSmall)},
                 {{"time-out", Both(LeaveNoRoom, SetBriefTimeouts), {}},
                  {"own shutdown", Both(LeaveNoRoom, ShutDownNear(SHUT_WR)), {}},
                  {"own shutdown both ways", LeaveNoRoom, ShutDownNear(SHUT_RDWR)}});
  ExpectLikeLibc({kUnixStream, kUnixPacket}, {Write(kSmall)},
                 {{"close", LeaveNoRoom, CloseFar, Scenario::kWritableAfterEvent},
                  {"own shutdown for writing", LeaveNoRoom, ShutDownNear(SHUT_WR)},
                  {"peer's shutdown for reading", LeaveNoRoom, ShutDownFar(SHUT_RD)}});
  ExpectLikeLibc(kinds, {Send(kSmall, MSG_DONTWAIT)}, {{"nothing", LeaveNoRoom, {}}});
  ExpectLikeLibc({kPipeWriter, kFifoWriter}, {Write(kSmall), Writev(kSmall), SendFile(kSmall)},
                 {{"room", LeaveNoRoom, Consumes(kSmall)},
                  {"close", LeaveNoRoom, CloseFar, Scenario::kWritableAfterEvent}});
}

TEST(LikeLibc, SendingMoreThanFits) {
  ExpectLikeLibc({kTcp, kUnixStream},
                 {Write(kLarge), Writev(kLarge), SendMsg(kLarge), SendFile(kLarge, 0)},
                 {{"room", {}, Consumes(kLarge)},
                  {"reset", {}, AbortFar},
                  {"own shutdown both ways", {}, ShutDownNear(SHUT_RDWR)}});
  ExpectLikeLibc({kTcp, kUnixStream}, {Send(kLarge, 0), SendFile(kLarge)},
                 {{"time-out", SetBriefTimeouts, {}}});
  ExpectLikeLibc({kTcp, kUnixStream}, {Write(kLarge)},
                 {{"own shutdown", {}, ShutDownNear(SHUT_WR)}});
  ExpectLikeLibc({kPipeWriter, kFifoWriter}, {Write(kLarge), Writev(kLarge)},
                 {{"room", {}, Consumes(kLarge)}, {"close", {}, CloseFar}});
  ExpectLikeLibc({kPipeWriter, kFifoWriter}, {SendFile(kLarge)}, {{"nothing", {}, {}}});
  ExpectLikeLibc({kUdp, kUnixDatagram, kUnixPacket}, {Write(kLarge), SendMsg(kLarge)},
                 {{"nothing", {}, {}}});
}

TEST(LikeLibc, WritingMoreThanFitsATerminal) {
  ExpectLikeLibc({kTerminalMaster, kTerminalSlave}, {Write(kLarge)},
                 {{"room", {}, Consumes(kLarge)}});
  const Step processed = SetTerminal([](termios& settings) { settings.c_oflag = OPOST | ONLCR; });
  ExpectLikeLibc({kTerminalSlave}, {Write(kLarge)},
                 {{"room for longer lines", processed, Consumes(kLarge + kLarge / kLine + 1)}});
}

TEST(LikeLibc, WritingThatNeedNotWait) {
  const std::vector<Call> calls{Write(kSmall),   Write(0),           Writev(kSmall),
                                Send(0, 0),      SendTo(kSmall),     SendFile(kSmall, 2),
                                SendMsg(kSmall), SendFile(kSmall, 9)};
  ExpectLikeLibc({kTcp, kUdp, kUnixStream, kUnixDatagram, kUnixPacket, kPipeWriter, kPipeReader,
                  kFifoWriter, kTerminalSlave, kRegularFile, kProcFile, kRandomDevice},
                 calls, {{"as it is", {}, {}}});
  ExpectLikeLibc({kUnixStream, kUnixDatagram, kUnixPacket, kPipeWriter}, calls,
                 {{"closed", CloseFar, {}}});
  ExpectLikeLibc({kEventFd}, {Write(kSmall), Write(4), Writev(kSmall)},
                 {{"as it is", {}, {}, kReadsOn}});
}

}  // namespace
}  // namespace bthread::test
