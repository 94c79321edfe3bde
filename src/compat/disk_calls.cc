// Positioned reads and writes, and syncs.

#include <sys/uio.h>
#include <unistd.h>

#include <climits>

#include "compat/calls.h"
#include "offload/disk.h"

namespace bthread::internal {
namespace {

template <typename Libc>
auto OnDisk(const DiskOperation& operation, Libc libc) {
  if (operation.offset < 0 || operation.parts.count > IOV_MAX) return libc();  // It will fail.
  return BlockingCall(Manner::kRestartable)
      .Make([&] { return RunOnDiskUnlessBuffered(operation); }, libc);
}

}  // namespace
}  // namespace bthread::internal

using namespace bthread::internal;

BTHREAD_COMPAT_API ssize_t bthread_compat_pread(int fd, void* buffer, size_t size, off_t offset) {
  const iovec part{buffer, size};
  return OnDisk({DiskOperation::kRead, fd, {&part, 1}, offset},
                [&] { return pread(fd, buffer, size, offset); });
}

BTHREAD_COMPAT_API ssize_t bthread_compat_preadv(int fd, const iovec* parts, int count,
                                                 off_t offset) {
  return OnDisk({DiskOperation::kRead, fd, {parts, static_cast<size_t>(count)}, offset},
                [&] { return preadv(fd, parts, count, offset); });
}

BTHREAD_COMPAT_API ssize_t bthread_compat_pwrite(int fd, const void* buffer, size_t size,
                                                 off_t offset) {
  const iovec part{const_cast<void*>(buffer), size};
  return OnDisk({DiskOperation::kWrite, fd, {&part, 1}, offset},
                [&] { return pwrite(fd, buffer, size, offset); });
}

BTHREAD_COMPAT_API ssize_t bthread_compat_pwritev(int fd, const iovec* parts, int count,
                                                  off_t offset) {
  return OnDisk({DiskOperation::kWrite, fd, {parts, static_cast<size_t>(count)}, offset},
                [&] { return pwritev(fd, parts, count, offset); });
}

BTHREAD_COMPAT_API int bthread_compat_fsync(int fd) {
  return OnDisk({DiskOperation::kSync, fd}, [&] { return fsync(fd); });
}

BTHREAD_COMPAT_API int bthread_compat_fdatasync(int fd) {
  return OnDisk({DiskOperation::kSyncData, fd}, [&] { return fdatasync(fd); });
}
