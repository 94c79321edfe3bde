// What the disk calls return.

#include <sys/eventfd.h>
#include <sys/mman.h>

#include <climits>

#include "offload/disk_support.h"
#include "scope/scope_support.h"

namespace bthread::test {
namespace {

using DiskTest = BothWays;
RUN_BOTH_WAYS(DiskTest);

ssize_t Outcome(ssize_t result) { return result < 0 ? -errno : result; }

// The call must be one that gives the same when it is repeated.
#define EXPECT_LIKE_LIBC(call) EXPECT_EQ(Outcome(bthread_##call), Outcome(call))

TEST_P(DiskTest, WhatIsWrittenIsReadBackByEveryKindOfCaller) {
  for (const Caller caller : {Caller::kBthread, Caller::kPthreadStack, Caller::kPlainThread}) {
    const DiskFile file;
    const Actor actor(caller, [&] {
      errno = EDOM;
      EXPECT_EQ(bthread_pwrite(file.fd(), "hello", 5, 2), 5);
      EXPECT_EQ(bthread_fsync(file.fd()), 0);
      EXPECT_EQ(bthread_fdatasync(file.fd()), 0);
      file.Evict();
      std::string text(9, '.');
      EXPECT_EQ(bthread_pread(file.fd(), text.data(), text.size(), 0), 7);
      EXPECT_EQ(errno, EDOM);
      EXPECT_EQ(text, std::string("\0\0hello..", 9));
      EXPECT_EQ(lseek(file.fd(), 0, SEEK_CUR), 0);
    });
  }
}

TEST_P(DiskTest, ReadsAreWholeHoweverMuchIsCached) {
  constexpr size_t kBlocks = 24;
  const DiskFile file(kBlocks);
  std::string expected;
  for (size_t i = 0; i < kBlocks; ++i) expected.append(kBlock, LetterOf(i));
  InBthread([&] {
    for (const int mode : {0, O_NONBLOCK}) {
      const Fd fd = file.Reopen(O_RDONLY | mode);
      posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);
      for (const size_t cached : {size_t{0}, size_t{1}, size_t{7}, kBlocks}) {
        std::string text(expected.size() + 10, '.');
        const std::array<iovec, 3> parts{
            {{text.data(), 5000}, {nullptr, 0}, {&text[5000], text.size() - 5000}}};
        const std::vector<std::function<ssize_t()>> reads{
            [&] { return bthread_pread(fd, text.data(), text.size(), 0); },
            [&] { return bthread_preadv(fd, parts.data(), 3, 0); },
            [&] { return bthread_readv(fd, parts.data(), 3); }};
        for (const auto& read_all : reads) {
          file.Evict();
          ASSERT_EQ(Outcome(pread(fd, text.data(), cached * kBlock, 0)), cached * kBlock);
          text.assign(text.size(), '.');
          ASSERT_EQ(Outcome(read_all()), expected.size()) << cached;
          ASSERT_TRUE(text == expected + "..........") << cached;
        }
        EXPECT_EQ(lseek(fd, 0, SEEK_CUR), expected.size());
        lseek(fd, 0, SEEK_SET);
      }
    }
  });
}

TEST_P(DiskTest, EndOfTheFileAndEmptyTransfersAreAsInLibc) {
  const DiskFile file(1);
  InBthread([&] {
    Block block;
    const int fd = file.fd();
    for (const off_t offset : {off_t{4000}, off_t{4096}, off_t{1} << 40}) {
      file.Evict();
      EXPECT_LIKE_LIBC(pread(fd, block.data(), kBlock, offset));
      EXPECT_LIKE_LIBC(pread(fd, block.data(), 0, offset));
      EXPECT_LIKE_LIBC(pwrite(fd, block.data(), 0, offset));
      EXPECT_LIKE_LIBC(preadv(fd, nullptr, 0, offset));
      EXPECT_LIKE_LIBC(pwritev(fd, nullptr, 0, offset));
    }
    EXPECT_EQ(file.size(), kBlock);
  });
}

TEST_P(DiskTest, LongestVectorIsWrittenAndReadInOrder) {
  const DiskFile file;
  std::string text(IOV_MAX, '\0');
  std::vector<iovec> backwards;
  for (int i = IOV_MAX - 1; i >= 0; --i) {
    text[i] = LetterOf(i);
    backwards.push_back({&text[i], 1});
  }
  const std::string original = text;
  InBthread([&] {
    EXPECT_EQ(bthread_pwritev(file.fd(), backwards.data(), IOV_MAX, 3), IOV_MAX);
    EXPECT_EQ(pread(file.fd(), text.data(), IOV_MAX, 3), IOV_MAX);
    EXPECT_EQ(text, std::string(original.rbegin(), original.rend()));
    file.Evict();
    EXPECT_EQ(bthread_preadv(file.fd(), backwards.data(), IOV_MAX, 3), IOV_MAX);
    EXPECT_EQ(text, original);
  });
}

TEST_P(DiskTest, DirectTransfersAreAsInLibc) {
  const DiskFile file(2);
  const Fd direct = file.Reopen(O_RDWR | O_DIRECT);
  if (direct < 0) GTEST_SKIP() << "the file system has no O_DIRECT";
  InBthread([&] {
    std::vector<Block> blocks(2, Block('w'));
    EXPECT_EQ(bthread_pwrite(direct, blocks[0].data(), kBlock, 2 * kBlock), kBlock);
    EXPECT_TRUE(file.BlockIsAll(2, 'w'));
    EXPECT_EQ(bthread_pread(direct, blocks.data(), 2 * kBlock, kBlock), 2 * kBlock);
    EXPECT_TRUE(blocks[0].IsAll('b') && blocks[1].IsAll('w'));
    EXPECT_EQ(bthread_read(direct, blocks[0].data(), kBlock), kBlock);
    EXPECT_EQ(bthread_write(direct, blocks[0].data(), kBlock), kBlock);
    EXPECT_TRUE(file.BlockIsAll(1, 'a'));
    ASSERT_EQ(ftruncate(direct, kBlock + 100), 0);
    EXPECT_LIKE_LIBC(pread(direct, blocks.data(), 2 * kBlock, 0));
    EXPECT_LIKE_LIBC(pread(direct, blocks.data(), kBlock, 1));
    EXPECT_LIKE_LIBC(pread(direct, blocks.data(), 100, 0));
    EXPECT_LIKE_LIBC(pwrite(direct, blocks.data(), 100, 0));
  });
}

TEST_P(DiskTest, AppendModeIgnoresTheOffsetAndSynchronousWritesMoveThePosition) {
  const DiskFile file(1);
  InBthread([&] {
    EXPECT_EQ(bthread_pwrite(file.Reopen(O_WRONLY | O_APPEND), Block('z').data(), kBlock, 0),
              kBlock);
    EXPECT_TRUE(file.BlockIsAll(0, 'a') && file.BlockIsAll(1, 'z'));
    const Fd synchronous = file.Reopen(O_WRONLY | O_DSYNC);
    for (const char fill : {'x', 'y'}) {
      EXPECT_EQ(bthread_write(synchronous, Block(fill).data(), kBlock), kBlock);
    }
    EXPECT_TRUE(file.BlockIsAll(0, 'x') && file.BlockIsAll(1, 'y'));
  });
}

void ExpectEveryCallLikeLibc(int fd) {
  Block block;
  const iovec part{block.data(), 8};
  EXPECT_LIKE_LIBC(pread(fd, block.data(), 8, 0));
  EXPECT_LIKE_LIBC(preadv(fd, &part, 1, 0));
  EXPECT_LIKE_LIBC(pwrite(fd, block.data(), 8, 0));
  EXPECT_LIKE_LIBC(pwritev(fd, &part, 1, 0));
  EXPECT_LIKE_LIBC(fsync(fd));
  EXPECT_LIKE_LIBC(fdatasync(fd));
}

std::vector<Fd> OddDescriptors(const DiskFile& file) {
  std::vector<Fd> fds;
  for (const int flags : {O_RDONLY, O_WRONLY, O_PATH}) fds.push_back(file.Reopen(flags));
  for (const char* path : {".", "/proc/version", "/dev/zero"})
    fds.emplace_back(open(path, O_RDONLY));
  for (Link (*make)() : {Pipe, +[] { return SocketPair(); }}) {
    Link link = make();
    fds.push_back(std::move(link.reader));
    fds.push_back(std::move(link.writer));
  }
  fds.emplace_back(eventfd(1, EFD_NONBLOCK));
  fds.emplace_back(memfd_create("memory", 0));
  return fds;
}

TEST_P(DiskTest, OtherDescriptorsGiveLibcsResults) {
  const DiskFile file(1);
  InBthread([&] {
    for (const Fd& fd : OddDescriptors(file)) ExpectEveryCallLikeLibc(fd);
    ExpectEveryCallLikeLibc(-1);
    ExpectEveryCallLikeLibc(INT_MAX);
  });
}

// What is known of a number is kept for a moment, and so outlives the file.
TEST_P(DiskTest, NumberThatHasJustPassedToAnotherFileGivesLibcsResults) {
  const DiskFile file(1);
  const Fd direct = file.Reopen(O_RDWR | O_DIRECT);
  InBthread([&] {
    for (const Fd& fd : OddDescriptors(file)) {
      for (const int earlier : {file.fd(), direct < 0 ? file.fd() : +direct}) {
        const Fd fresh(fcntl(earlier, F_DUPFD, 500 + 2 * fd + (earlier == direct ? 1 : 0)));
        internal::RecentTraitsOf(fresh);
        ASSERT_EQ(dup2(fd, fresh), fresh);
        ExpectEveryCallLikeLibc(fresh);
      }
    }
  });
}

TEST_P(DiskTest, BadArgumentsGiveLibcsErrors) {
  const DiskFile file(1);
  InBthread([&] {
    Block block;
    const std::vector<iovec> parts(IOV_MAX + 1, {block.data(), 1});
    for (const int fd : {file.fd(), -1}) {
      for (const off_t offset : {off_t{-1}, off_t{-2}, off_t{INT64_MAX}}) {
        EXPECT_LIKE_LIBC(pread(fd, block.data(), 8, offset));
        EXPECT_LIKE_LIBC(pwrite(fd, block.data(), 8, offset));
      }
      if (UnderSanitizer()) continue;  // It would walk the vector itself.
      for (const int count : {-1, IOV_MAX + 1}) {
        EXPECT_LIKE_LIBC(preadv(fd, parts.data(), count, 0));
        EXPECT_LIKE_LIBC(pwritev(fd, parts.data(), count, 0));
      }
    }
    void* forbidden = mmap(nullptr, kBlock, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    file.Evict();
    EXPECT_ERRNO(bthread_pread(file.fd(), forbidden, 8, 0), EFAULT);
    EXPECT_ERRNO(bthread_pwrite(file.fd(), forbidden, 8, 0), EFAULT);
    munmap(forbidden, kBlock);
  });
}

// Writes to one file take turns in the kernel, so these pile up.
TEST_P(DiskTest, MoreRequestsThanARingHoldsAllComplete) {
  const int count = Scaled(2500);
  const DiskFile file;
  std::vector<int> numbers(count);
  Join(SpawnMany(count, [&](int i) {
    EXPECT_EQ(bthread_pwrite(file.fd(), &i, sizeof i, i * sizeof i), sizeof i);
    EXPECT_EQ(bthread_fdatasync(file.fd()), 0);
    EXPECT_EQ(bthread_pread(file.fd(), &numbers[i], sizeof i, i * sizeof i), sizeof i);
  }));
  for (int i = 0; i < count; ++i) ASSERT_EQ(numbers[i], i);
}

TEST_P(DiskTest, CancelledCallerIsRefusedBeforeAnythingHappens) {
  const DiskFile file(1);
  InCancelledMember([&] {
    Block block('x');
    const iovec part{block.data(), kBlock};
    EXPECT_ERRNO(bthread_pread(file.fd(), block.data(), kBlock, 0), ECANCELED);
    EXPECT_ERRNO(bthread_preadv(file.fd(), &part, 1, 0), ECANCELED);
    EXPECT_ERRNO(bthread_pwrite(file.fd(), block.data(), kBlock, 0), ECANCELED);
    EXPECT_ERRNO(bthread_pwritev(file.fd(), &part, 1, 0), ECANCELED);
    EXPECT_ERRNO(bthread_fsync(file.fd()), ECANCELED);
    EXPECT_ERRNO(bthread_fdatasync(file.fd()), ECANCELED);
    EXPECT_TRUE(block.IsAll('x'));
  });
  EXPECT_TRUE(file.BlockIsAll(0, 'a'));
}

}  // namespace
}  // namespace bthread::test
