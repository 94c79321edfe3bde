// Some of these take RWF_NOWAIT. For the rest a FileTurn says that the descriptor is ready, and
// what is left to do here is to ask for no more than "ready" promises.

#include "io/device_transfer.h"

#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <termios.h>
#include <unistd.h>

#include <algorithm>
#include <climits>
#include <optional>

#include "base/sanitizers.h"
#include "io/file_turn.h"
#include "io/patience.h"
#include "worker/system_result.h"

namespace bthread::internal {
namespace {

// The settings that apply to a descriptor, if it is a terminal.
std::optional<termios> TerminalSettings(int fd) {
  termios settings{};
  if (tcgetattr(fd, &settings) != 0) return std::nullopt;
  // A pseudo-terminal's master reports those of its slave, and is always raw itself.
  if (unsigned number = 0; ioctl(fd, TIOCGPTN, &number) == 0) cfmakeraw(&settings);
  return settings;
}

class DeviceTransfer {
 public:
  DeviceTransfer(const DiskOperation& whole, mode_t type)
      : whole_(whole),
        size_(whole.parts.bytes()),
        event_(whole.kind == DiskOperation::kRead ? POLLIN : POLLOUT),
        is_pipe_(S_ISFIFO(type)),
        terminal_(S_ISCHR(type) ? TerminalSettings(whole.fd) : std::nullopt),
        // With the flag, devices such as /dev/zero stop short whenever their CPU is wanted. And
        // ThreadSanitizer sees that a pipe orders its two ends only through the ordinary calls.
        try_nowait_(!S_ISCHR(type) && !UnderThreadSanitizer()) {}

  ssize_t Run(Terms terms) {
    if (event_ == POLLIN && PollMisjudgesMinimum()) return ReadMinimum(terms);
    const Nanos own_deadline = event_ == POLLIN ? TerminalsDeadline() : kNever;
    const bool ends_by_itself = own_deadline < terms.deadline;
    terms.deadline = std::min(terms.deadline, own_deadline);
    Patience patience(whole_.fd, event_, terms);
    const ssize_t first = patience.Persist([this] { return Attempt(0); });
    if (first == -ETIMEDOUT && ends_by_itself) return 0;
    if (event_ == POLLIN || first <= 0 || static_cast<size_t>(first) == size_ || !MayBlock()) {
      return first;
    }
    return patience.Complete(first, size_, [this](size_t done) { return Attempt(done); });
  }

 private:
  bool MayBlock() const { return internal::MayBlock(whole_.fd, event_); }

  // VMIN and VTIME, which apply to a terminal that is not read by lines.
  bool HasMinimum() const { return terminal_ && (terminal_->c_lflag & ICANON) == 0; }
  size_t minimum() const { return terminal_->c_cc[VMIN]; }
  Nanos longest_pause() const { return terminal_->c_cc[VTIME] * (kSecond / 10); }

  // With VMIN at 0, a read gives up after VTIME and returns nothing.
  Nanos TerminalsDeadline() const {
    return HasMinimum() && minimum() == 0 ? Now() + longest_pause() : kNever;
  }

  // With VTIME, poll() says "ready" at the first byte, and a read would block for the rest. Without
  // it, poll() waits for VMIN bytes even though a read into a smaller buffer would not.
  bool PollMisjudgesMinimum() const {
    return HasMinimum() && minimum() > 1 && (longest_pause() != 0 || size_ < minimum()) &&
           MayBlock();
  }

  // Gathers bytes as they come, until there are VMIN or there has been a pause of VTIME.
  ssize_t ReadMinimum(Terms terms) const {
    const bool timed = longest_pause() != 0;
    size_t done = 0;
    while (done < size_) {
      Terms until_pause = terms;
      if (timed && done != 0)
        until_pause.deadline = std::min(terms.deadline, Now() + longest_pause());
      Patience patience(whole_.fd, POLLIN, until_pause);
      ssize_t result = 0;
      while ((result = ReadWhatHasCome(done)) == -EAGAIN && done < minimum()) {
        if ((result = timed ? patience.AwaitChance() : patience.Nap()) != 0) break;
      }
      if (result <= 0 && done == 0) return result;
      if (result <= 0) break;
      done += result;
    }
    SpendBudget();
    return static_cast<ssize_t>(done);
  }

  // A read returns once its buffer is full, whatever VMIN says.
  ssize_t ReadWhatHasCome(size_t done) const {
    return FileTurn::Take(whole_.fd, POLLIN, [&]() -> ssize_t {
      iovec scratch;
      DiskOperation piece = After(done, &scratch);
      int bytes = 0;
      const bool ended = (PollNow(whole_.fd, POLLIN) & kFailureEvents) != 0;
      if (ended || ioctl(whole_.fd, FIONREAD, &bytes) != 0) return piece.Perform();
      if (bytes == 0) return -EAGAIN;
      scratch = {piece.parts.first->iov_base, std::min<size_t>(piece.parts.first->iov_len, bytes)};
      piece.parts = {&scratch, 1};
      return piece.Perform();
    });
  }

  DiskOperation After(size_t done, iovec* scratch) const {
    DiskOperation rest = whole_;
    rest.parts = whole_.parts.After(done, scratch);
    return rest;
  }

  ssize_t Attempt(size_t done) {
    iovec scratch;
    const DiskOperation rest = After(done, &scratch);
    if (try_nowait_) {  // Unnamed pipes take the flag from Linux 6.4 on.
      const ssize_t result = rest.Perform(RWF_NOWAIT);
      if (result != -EOPNOTSUPP && result != -ENOSYS) return result;
      try_nowait_ = false;
    }
    if (!MayBlock()) return rest.Perform();
    if (event_ == POLLOUT) {
      return FileTurn::Attempt(whole_.fd, POLLOUT, [&] { return WriteWhileReady(done); });
    }
    const ssize_t result = FileTurn::Attempt(whole_.fd, POLLIN, [&] { return rest.Perform(); });
    return result == -EAGAIN && IsPipeWithoutWriter() ? 0 : result;
  }

  // A FIFO that has never had a writer is at its end, but poll() does not say so. This takes no
  // bytes from one that has some, since there is nowhere to put them.
  bool IsPipeWithoutWriter() const {
    if (!is_pipe_ || (fcntl(whole_.fd, F_GETFL) & O_ACCMODE) != O_RDONLY) return false;
    const iovec nowhere{nullptr, 1};
    return syscall(SYS_vmsplice, whole_.fd, &nowhere, 1, SPLICE_F_NONBLOCK) == 0;
  }

  // All in one turn, so that a line to a terminal is not mixed with another bthread's.
  ssize_t WriteWhileReady(size_t start) const {
    size_t done = start;
    do {
      iovec scratch;
      DiskOperation piece = After(done, &scratch);
      const size_t room = RoomWhenReady(*piece.parts.first);
      if (piece.parts.bytes() > room) {
        scratch = {piece.parts.first->iov_base, std::min(piece.parts.first->iov_len, room)};
        piece.parts = {&scratch, 1};
      }
      const ssize_t result = piece.Perform();
      if (result <= 0 && done == start) return result;
      if (result <= 0) break;
      done += result;
    } while (done < size_ && PollNow(whole_.fd, POLLOUT) == POLLOUT);
    return static_cast<ssize_t>(done - start);
  }

  // How many bytes, beginning with these, a writable descriptor is sure to take.
  size_t RoomWhenReady(const iovec& next) const {
    constexpr size_t kTerminalRoom = 256;
    if (!terminal_) return is_pipe_ ? PIPE_BUF : SIZE_MAX;
    if ((terminal_->c_oflag & OPOST) == 0 || next.iov_base == nullptr) return kTerminalRoom;
    // The kernel handles each control character apart from the text before it, and may wait
    // between.
    const auto* text = static_cast<const unsigned char*>(next.iov_base);
    const auto* end = text + std::min(next.iov_len, kTerminalRoom);
    return std::max<size_t>(std::find_if(text, end, [](int c) { return c < ' '; }) - text, 1);
  }

  const DiskOperation whole_;
  const size_t size_;
  const uint32_t event_;
  const bool is_pipe_;
  const std::optional<termios> terminal_;
  bool try_nowait_;
};

}  // namespace

ssize_t TransferOnDevice(const DiskOperation& transfer, mode_t type, Terms terms) {
  return DeviceTransfer(transfer, type).Run(terms);
}

}  // namespace bthread::internal
