// Where reports go.
#pragma once

#include <string>
#include <string_view>
#include <utility>

namespace bthread::internal {

// Text on its way to a descriptor. After an error it drops the rest.
class Output {
 public:
  // Keeps the text for TakeText() instead.
  Output() = default;
  explicit Output(int fd) : fd_(fd), in_memory_(false) {}

  Output& operator<<(std::string_view text);

  // Returns the first error, or 0.
  int Flush();
  std::string TakeText() { return std::move(text_); }

 private:
  std::string text_;
  int fd_ = -1;
  int error_ = 0;
  bool in_memory_ = true;
};

// 0, or EBADF if the descriptor is not open for writing. Lets a costly report fail early.
int CheckWritable(int fd);

// The file of a recording, opened at its start so that a bad path is found out then.
class ReportFile {
 public:
  ReportFile() = default;
  ~ReportFile() { Close(); }
  ReportFile(const ReportFile&) = delete;
  ReportFile& operator=(const ReportFile&) = delete;

  // These return 0 or an error number.
  int Open(const char* path);
  int Close();
  // Flushes `out`, which writes to fd(), and closes the file.
  int Finish(Output* out);

  int fd() const { return fd_; }

 private:
  int fd_ = -1;
};

}  // namespace bthread::internal
