// Files and buffers for the tests of disk calls.
#pragma once

#include <cstdlib>
#include <cstring>
#include <memory>
#include <string>

#include "io/io_support.h"
#include "offload/file_traits.h"

namespace bthread::test {

inline constexpr size_t kBlock = 4096;

struct alignas(kBlock) Block {
  explicit Block(char fill = 0) { bytes.fill(fill); }
  char* data() { return bytes.data(); }
  bool IsAll(char fill) const { return bytes == Block(fill).bytes; }

  std::array<char, kBlock> bytes;
};

// What DiskFile fills a block with.
inline char LetterOf(size_t block) { return static_cast<char>('a' + block % 26); }

// A file without a name. It is in the working directory, since /tmp is often held in memory.
class DiskFile {
 public:
  explicit DiskFile(size_t blocks = 0) {
    std::string path = "disk_test.XXXXXX";
    fd_ = Fd(mkstemp(path.data()));
    EXPECT_EQ(unlink(path.c_str()), 0);
    for (size_t i = 0; i < blocks; ++i) Put(fd_, std::string(kBlock, LetterOf(i)));
    lseek(fd_, 0, SEEK_SET);
  }

  int fd() const { return fd_; }
  bool has_storage() const { return internal::RecentTraitsOf(fd_).has_storage; }
  off_t size() const { return lseek(Reopen(O_RDONLY), 0, SEEK_END); }

  // Negative if the file system refuses the flags.
  Fd Reopen(int flags) const {
    return Fd(open(("/proc/self/fd/" + std::to_string(fd_)).c_str(), flags));
  }

  // Drops the file from the page cache, from that block on.
  void Evict(size_t first_block = 0) const {
    EXPECT_EQ(fdatasync(fd_), 0);
    EXPECT_EQ(posix_fadvise(fd_, first_block * kBlock, 0, POSIX_FADV_DONTNEED), 0);
  }

  bool BlockIsAll(size_t index, char fill) const {
    Block block;
    return pread(fd_, block.data(), kBlock, index * kBlock) == kBlock && block.IsAll(fill);
  }

 private:
  Fd fd_;
};

// A fixture that runs each TEST_P with io_uring allowed, and with helper threads alone.
class BothWays : public testing::TestWithParam<bool> {
 protected:
  void SetUp() override {
    ASSERT_EQ(bthread_set_flag("bthread_use_io_uring", GetParam() ? "true" : "false"), 0);
  }
};

#define RUN_BOTH_WAYS(Suite)                         \
  INSTANTIATE_TEST_SUITE_P(, Suite, testing::Bool(), \
                           [](const auto& way) { return way.param ? "Ring" : "Helpers"; })

}  // namespace bthread::test
