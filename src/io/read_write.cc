// Reading and writing a descriptor of any kind. It is tried as a socket first, which is both the
// commonest case and the one that needs no other system call.

#include <linux/major.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include <climits>

#include "io/calls.h"
#include "io/device_transfer.h"
#include "offload/disk.h"
#include "worker/system_result.h"

namespace bthread::internal {
namespace {

ssize_t TransferOnFile(int fd, uint32_t event, ByteParts parts, Terms terms) {
  struct stat status;
  if (fstat(fd, &status) != 0) return -errno;
  const DiskOperation operation{event == POLLIN ? DiskOperation::kRead : DiskOperation::kWrite, fd,
                                parts, DiskOperation::kAtFilePosition};
  // /dev/null and its kin take any write at once, though /dev/random never polls as writable.
  const bool is_sink =
      event == POLLOUT && S_ISCHR(status.st_mode) && major(status.st_rdev) == MEM_MAJOR;
  const bool like_a_file = S_ISREG(status.st_mode) || S_ISBLK(status.st_mode) || is_sink;
  return like_a_file ? RunOnDiskUnlessBuffered(operation)
                     : TransferOnDevice(operation, status.st_mode, terms);
}

ssize_t TransferParts(int fd, uint32_t event, const iovec* first, int count, Terms terms) {
  const ByteParts parts{first, static_cast<size_t>(count)};
  // These never wait, and as messages they would fail differently, or send or discard a datagram.
  if (first == nullptr || count < 0 || count > IOV_MAX || parts.bytes() == 0) {
    return FromLibc((event == POLLIN ? readv : writev)(fd, first, count));
  }
  msghdr message{};
  message.msg_iov = const_cast<iovec*>(first);
  message.msg_iovlen = parts.count;
  const ssize_t result = event == POLLIN ? ReceiveMessage(fd, &message, 0, terms)
                                         : SendMessage(fd, &message, 0, terms);
  return result == -ENOTSOCK ? TransferOnFile(fd, event, parts, terms) : result;
}

}  // namespace

ssize_t Read(int fd, void* buffer, size_t size, Terms terms) {
  // Unlike recv(), a read of nothing neither waits nor discards a datagram.
  if (size == 0) return FromLibc(read(fd, buffer, 0));
  const ssize_t result = Receive(fd, buffer, size, 0, nullptr, nullptr, terms);
  const iovec part{buffer, size};
  return result == -ENOTSOCK ? TransferOnFile(fd, POLLIN, {&part, 1}, terms) : result;
}

ssize_t Write(int fd, const void* buffer, size_t size, Terms terms) {
  const ssize_t result = Send(fd, buffer, size, 0, nullptr, 0, terms);
  if (result != -ENOTSOCK) return result;
  const iovec part{const_cast<void*>(buffer), size};
  return size == 0 ? FromLibc(write(fd, buffer, 0))
                   : TransferOnFile(fd, POLLOUT, {&part, 1}, terms);
}

ssize_t ReadParts(int fd, const iovec* parts, int count, Terms terms) {
  return TransferParts(fd, POLLIN, parts, count, terms);
}

ssize_t WriteParts(int fd, const iovec* parts, int count, Terms terms) {
  return TransferParts(fd, POLLOUT, parts, count, terms);
}

}  // namespace bthread::internal
