#include "debug/output.h"

#include <bthread/errno.h>
#include <fcntl.h>
#include <poll.h>
#include <unistd.h>

#include <csignal>

namespace bthread::internal {
namespace {

int WriteAll(int fd, std::string_view text) {
  while (!text.empty()) {
    const ssize_t written = write(fd, text.data(), text.size());
    if (written >= 0) {
      text.remove_prefix(written);
    } else if (errno == EAGAIN) {
      pollfd room{fd, POLLOUT, 0};
      poll(&room, 1, -1);
    } else if (errno != EINTR) {
      return errno;
    }
  }
  return 0;
}

// A closed pipe or a file at its size limit raises a signal beside the error, which by default ends
// the process. Holds those off, and takes back the one that the write caused.
int WriteWithoutSignals(int fd, std::string_view text) {
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, SIGPIPE);
  sigaddset(&signals, SIGXFSZ);
  sigset_t old_mask;
  pthread_sigmask(SIG_BLOCK, &signals, &old_mask);
  sigset_t pending_before;
  sigpending(&pending_before);

  const int error = WriteAll(fd, text);

  const int raised = error == EPIPE ? SIGPIPE : SIGXFSZ;
  if ((error == EPIPE || error == EFBIG) && sigismember(&pending_before, raised) == 0) {
    sigemptyset(&signals);
    sigaddset(&signals, raised);
    const timespec no_wait{};
    sigtimedwait(&signals, nullptr, &no_wait);
  }
  pthread_sigmask(SIG_SETMASK, &old_mask, nullptr);
  return error;
}

}  // namespace

Output& Output::operator<<(std::string_view text) {
  constexpr size_t kBufferBytes = size_t{64} << 10;
  text_ += text;
  if (text_.size() >= kBufferBytes) Flush();
  return *this;
}

int Output::Flush() {
  if (in_memory_) return 0;
  if (error_ == 0) error_ = WriteWithoutSignals(fd_, text_);
  text_.clear();
  return error_;
}

int CheckWritable(int fd) {
  const int flags = fcntl(fd, F_GETFL);
  return flags < 0 || (flags & O_ACCMODE) == O_RDONLY ? EBADF : 0;
}

int ReportFile::Open(const char* path) {
  if (path == nullptr) return EINVAL;
  // Non-blocking, so that a FIFO with no reader is an error and not a hang.
  fd_ = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC | O_NOCTTY | O_NONBLOCK, 0666);
  return fd_ < 0 ? errno : 0;
}

int ReportFile::Close() {
  return fd_ < 0 || close(std::exchange(fd_, -1)) == 0 || errno == EINTR ? 0 : errno;
}

int ReportFile::Finish(Output* out) {
  const int write_error = out->Flush();
  const int close_error = Close();
  return write_error != 0 ? write_error : close_error;
}

}  // namespace bthread::internal
