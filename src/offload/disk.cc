#include "offload/disk.h"

#include <bthread/io.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <climits>

#include "base/system_call.h"
#include "offload/disk_ring.h"
#include "offload/file_traits.h"
#include "offload/helper_pool.h"
#include "worker/system_result.h"

namespace bthread::internal {

ssize_t DiskOperation::Perform(int flags) const {
  if (kind == kSync) return FromLibc(fsync(fd));
  if (kind == kSyncData) return FromLibc(fdatasync(fd));
  const auto count = static_cast<int>(parts.count);
  if (flags != 0) {
    return SystemCall(kind == kRead ? SYS_preadv2 : SYS_pwritev2, fd,
                      reinterpret_cast<long>(parts.first), count, offset, 0, flags);
  }
  if (offset == kAtFilePosition) {
    return FromLibc((kind == kRead ? readv : writev)(fd, parts.first, count));
  }
  return FromLibc((kind == kRead ? preadv : pwritev)(fd, parts.first, count, offset));
}

namespace {

BTHREAD_NOINLINE ssize_t RunHere(const DiskOperation& operation) {
  const ssize_t result = operation.Perform();
  SpendBudget();
  return result;
}

BTHREAD_NOINLINE ssize_t RunElsewhere(const DiskOperation& operation) {
  ssize_t result = 0;
  if (RunInRing(operation, &result)) return result;
  AwaitedCall(WaitReason::kDisk, reinterpret_cast<const void*>(intptr_t{operation.fd}), [&] {
    result = operation.Perform();
  }).RunAndWait();
  return result;
}

// With RWF_NOWAIT a short count means either the end of the file or the end of what is cached.
BTHREAD_NOINLINE ssize_t ReadRest(const DiskOperation& whole, size_t done) {
  for (const size_t size = whole.parts.bytes(); done < size;) {
    iovec scratch;
    DiskOperation rest = whole;
    rest.parts = whole.parts.After(done, &scratch);
    if (rest.offset != DiskOperation::kAtFilePosition) rest.offset += static_cast<off_t>(done);
    ssize_t result = rest.Perform(RWF_NOWAIT);
    if (result == -EAGAIN) result = RunElsewhere(rest);
    if (result <= 0) break;
    done += result;
  }
  return static_cast<ssize_t>(done);
}

// On a file in non-blocking mode, io_uring too may stop at the end of what is cached.
BTHREAD_NOINLINE ssize_t ReadUncached(const DiskOperation& read) {
  const ssize_t result = RunElsewhere(read);
  return result <= 0 ? result : ReadRest(read, result);
}

ssize_t ReadThroughCache(const DiskOperation& read) {
  const ssize_t result = read.Perform(RWF_NOWAIT);
  if (result == -EAGAIN) return ReadUncached(read);
  if (result == -EOPNOTSUPP || result == -ENOSYS) return RunElsewhere(read);
  SpendBudget();
  // Linux 5.9 and 5.10 may return 0 for what is not cached, so the end is confirmed without the
  // flag.
  if (result == 0) return read.Perform();
  return result < 0 || static_cast<size_t>(result) == read.parts.bytes() ? result
                                                                         : ReadRest(read, result);
}

}  // namespace

ssize_t RunOnDisk(const DiskOperation& operation) {
  if (!CallerCanPark()) return operation.Perform();
  const FileTraits traits = RecentTraitsOf(operation.fd);
  if (!traits.has_storage) return RunHere(operation);
  // A direct read waits for the disk even with RWF_NOWAIT.
  const bool may_be_cached = operation.kind == DiskOperation::kRead && !traits.direct;
  return may_be_cached ? ReadThroughCache(operation) : RunElsewhere(operation);
}

ssize_t RunOnDiskUnlessBuffered(const DiskOperation& operation) {
  if (operation.kind != DiskOperation::kWrite || !CallerCanPark()) return RunOnDisk(operation);
  const FileTraits traits = RecentTraitsOf(operation.fd);
  return traits.direct || traits.synchronous ? RunOnDisk(operation) : RunHere(operation);
}

namespace {

ssize_t ReadOrWrite(DiskOperation::Kind kind, int fd, const iovec* parts, int count, off_t offset) {
  return AsLibc<ssize_t>(nullptr, [&](Nanos /*never*/) -> ssize_t {
    if (offset < 0) return -EINVAL;
    const DiskOperation operation{kind, fd, {parts, static_cast<size_t>(count)}, offset};
    // The kernel knows which error comes first.
    return count < 0 || count > IOV_MAX ? RunHere(operation) : RunOnDisk(operation);
  });
}

int Sync(DiskOperation::Kind kind, int fd) {
  return AsLibc<int>(nullptr, [&](Nanos /*never*/) { return RunOnDisk({kind, fd}); });
}

}  // namespace
}  // namespace bthread::internal

using namespace bthread::internal;

ssize_t bthread_preadv(int fd, const iovec* parts, int count, off_t offset) {
  return ReadOrWrite(DiskOperation::kRead, fd, parts, count, offset);
}

ssize_t bthread_pwritev(int fd, const iovec* parts, int count, off_t offset) {
  return ReadOrWrite(DiskOperation::kWrite, fd, parts, count, offset);
}

// In one frame: see system_call.h.
[[gnu::flatten]] ssize_t bthread_pread(int fd, void* buffer, size_t size, off_t offset) {
  const iovec part{buffer, size};
  return ReadOrWrite(DiskOperation::kRead, fd, &part, 1, offset);
}

ssize_t bthread_pwrite(int fd, const void* buffer, size_t size, off_t offset) {
  const iovec part{const_cast<void*>(buffer), size};
  return ReadOrWrite(DiskOperation::kWrite, fd, &part, 1, offset);
}

int bthread_fsync(int fd) { return Sync(DiskOperation::kSync, fd); }

int bthread_fdatasync(int fd) { return Sync(DiskOperation::kSyncData, fd); }
