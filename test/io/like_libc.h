// Runs a scenario with libc's call and with each of ours, on fresh descriptors, and compares.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "io/calls.h"
#include "io/io_support.h"

namespace bthread::test {

// The descriptors of one run. The call is made on `near`, and events come from `far`.
struct Rig {
  Fd near;
  Fd far;
  std::vector<Fd> others{};
  size_t filler = 0;    // Bytes that were written to leave `near` without room.
  std::string notes{};  // What an event has seen. It is part of the outcome.
};

using Step = std::function<void(Rig&)>;

struct Kind {
  const char* name;
  Rig (*make)();
};

extern const Kind kTcp, kUdp, kUnixStream, kUnixDatagram, kUnixPacket;
extern const Kind kPipeReader, kPipeWriter, kFifoReader, kFifoWriter, kFifoNeverWritten;
extern const Kind kTerminalMaster, kTerminalSlave;  // The terminal is raw.
extern const Kind kEventFd, kTimerFd, kProcFile, kRegularFile, kRandomDevice;

enum class Way { kLibc, kPublic, kTimed, kLikeLibc };

// Makes a call in one of the four ways, and returns its result or minus the error.
template <typename Libc, typename Public, typename Timed, typename Internal, typename... Args>
ssize_t CallBy(Way way, Libc libc, Public plain, Timed timed, Internal exact, Args... args) {
  if (way == Way::kLikeLibc) return exact(args..., internal::Terms{internal::kNever, true});
  const timespec far_off = FarFuture();
  const ssize_t result = way == Way::kLibc     ? libc(args...)
                         : way == Way::kPublic ? plain(args...)
                                               : timed(args..., &far_off);
  return result < 0 ? -errno : result;
}

// A count, or the name of an error.
std::string Describe(ssize_t result);

struct Call {
  const char* name;
  std::function<std::string(Way, Rig&)> make;  // Describes all that the call gave back.
};

struct Scenario {
  enum Trait : unsigned {
    // The event is also tried before the call. It then makes `near` readable, or writable.
    kReadableAfterEvent = 1,
    kWritableAfterEvent = 2,
    // In non-blocking mode a public call does what libc does in blocking mode. Without this trait
    // it does so only where libc gives EAGAIN.
    kModeIsIgnored = 4,
    // A further read is part of the outcome, to show what the call has left behind.
    kReadsOn = 8,
    // Even libc's call waits in non-blocking mode.
    kWaitsInEitherMode = 16,
  };

  const char* name;
  Step prepare;  // May be null.
  Step event;    // Comes once the call waits, and ends it. Null if the call ends by itself.
  unsigned traits = 0;
};

// For every combination, in both blocking modes.
void ExpectLikeLibc(const std::vector<Kind>& kinds, const std::vector<Call>& calls,
                    const std::vector<Scenario>& scenarios);

// ---- Steps that several tables use ----

void SetOption(int fd, int option, int value);
void SetBriefTimeouts(Rig& rig);
void AwaitEvents(int fd, int events);
// Writes to `near` until nothing more fits.
void LeaveNoRoom(Rig& rig);
// Reads the filler and that many more bytes from `far`, and notes their hash.
void Consume(Rig& rig, size_t bytes);
void CloseFar(Rig& rig);
// Closes `far` so that TCP sends a reset.
void AbortFar(Rig& rig);
inline Step ShutDownNear(int how) {
  return [how](Rig& rig) { shutdown(rig.near, how); };
}
inline Step ShutDownFar(int how) {
  return [how](Rig& rig) { shutdown(rig.far, how); };
}
inline Step PutFar(const char* text) {
  return [text](Rig& rig) { Put(rig.far, text); };
}
inline Step Both(const Step& first, const Step& second) {
  return [=](Rig& rig) {
    first(rig);
    second(rig);
  };
}

}  // namespace bthread::test
