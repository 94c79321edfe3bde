// Getting the tools' reports as strings.
#pragma once

#include <bthread/debug.h>
#include <sys/mman.h>
#include <unistd.h>

#include <fstream>
#include <sstream>
#include <string>

#include "support/test_support.h"

namespace bthread::test {

// A file with a descriptor and a path, that leaves nothing behind.
class ScratchFile {
 public:
  ScratchFile() : fd_(memfd_create("report", 0)), path_("/proc/self/fd/" + std::to_string(fd_)) {}
  ~ScratchFile() { close(fd_); }
  ScratchFile(const ScratchFile&) = delete;
  ScratchFile& operator=(const ScratchFile&) = delete;

  int fd() const { return fd_; }
  const char* path() const { return path_.c_str(); }
  std::string text() const {
    std::ostringstream text;
    text << std::ifstream(path_).rdbuf();
    return text.str();
  }

 private:
  int fd_;
  std::string path_;
};

inline std::string ReportOf(const std::function<int(int fd)>& write) {
  const ScratchFile file;
  EXPECT_EQ(write(file.fd()), 0);
  return file.text();
}

inline std::string DumpOf(bthread_t tid) {
  return ReportOf([tid](int fd) { return bthread_dump_one(fd, tid); });
}

inline bthread_stats_t Stats() {
  bthread_stats_t stats;
  EXPECT_EQ(bthread_get_stats(&stats, sizeof stats), 0);
  return stats;
}

inline int Occurrences(const std::string& text, const std::string& part) {
  int count = 0;
  for (size_t at = text.find(part); at != std::string::npos; at = text.find(part, at + 1)) ++count;
  return count;
}

#define EXPECT_HAS(text, part) EXPECT_PRED_FORMAT2(testing::IsSubstring, part, text)
#define EXPECT_LACKS(text, part) EXPECT_PRED_FORMAT2(testing::IsNotSubstring, part, text)

template <typename... Parts>
std::string Concat(const Parts&... parts) {
  std::ostringstream text;
  (text << ... << parts);
  return text.str();
}

inline bthread_t SpawnNamed(const char* name, Body body,
                            bthread_attr_t attr = BTHREAD_ATTR_NORMAL) {
  bthread_attr_set_name(&attr, name);
  return Spawn(std::move(body), &attr);
}

}  // namespace bthread::test
