// sendfile(). It cannot be told not to block, so it is used as it is only where the descriptor that
// it writes to is in non-blocking mode. A pipe is served by splice(), which can be told. Otherwise
// the bytes pass through a buffer.

#include <fcntl.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <memory>
#include <new>

#include "io/descriptor_table.h"
#include "io/file_turn.h"
#include "io/patience.h"
#include "offload/disk.h"
#include "offload/helper_pool.h"
#include "worker/system_result.h"

namespace bthread::internal {
namespace {

bool IsOnDisk(int fd) {
  struct stat status;
  return fstat(fd, &status) == 0 && (S_ISREG(status.st_mode) || S_ISBLK(status.st_mode));
}

bool IsPipe(int fd) {
  struct stat status;
  return fstat(fd, &status) == 0 && S_ISFIFO(status.st_mode);
}

// Returns how many bytes from `start` on it has written, or the error if there are none.
ssize_t Copy(int to, int from, const CloseWatch& source, off_t start, size_t size, Terms terms) {
  constexpr size_t kPiece = size_t{64} << 10;
  struct alignas(4096) Piece {  // In case the file is opened with O_DIRECT.
    char bytes[kPiece];
  };
  const std::unique_ptr<Piece> piece(new (std::nothrow) Piece);
  if (piece == nullptr) return -ENOMEM;
  const CloseWatch sink(to);
  size_t done = 0;
  while (done < size) {
    const iovec part{piece->bytes, std::min(size - done, kPiece)};
    const off_t offset = start + static_cast<off_t>(done);
    ssize_t got =
        source.closed() ? -EBADF : RunOnDisk({DiskOperation::kRead, from, {&part, 1}, offset});
    if (sink.closed() || source.closed()) got = -EBADF;
    const ssize_t put = got <= 0 ? got : Write(to, piece->bytes, got, terms);
    if (put <= 0 && done == 0) return put;
    done += std::max<ssize_t>(put, 0);
    if (put <= 0 || put < got || CallerIsCancelled()) break;
  }
  return static_cast<ssize_t>(done);
}

}  // namespace

ssize_t SendFile(int to, int from, off_t* offset, size_t size, Terms terms) {
  const auto call = [&] { return FromLibc(sendfile(to, from, offset, size)); };
  const off_t start = offset != nullptr ? *offset : lseek(from, 0, SEEK_CUR);
  if (size == 0 || (offset != nullptr && start < 0)) return call();
  if (start < 0 || !IsOnDisk(from) || IsOnDisk(to)) {
    // It waits for something other than room in `to`, if it does not fail.
    ssize_t result = 0;
    AwaitedCall(WaitReason::kBlockingCall, reinterpret_cast<const void*>(sendfile), [&] {
      result = call();
    }).RunAndWait();
    return result;
  }
  const CloseWatch source(from);
  const auto persist = [&](auto attempt) {
    return Patience(to, POLLOUT, terms).Persist([&] {
      return source.closed() ? -EBADF : attempt();
    });
  };
  if (!MayBlock(to, POLLOUT)) return persist(call);

  constexpr size_t kMostInOneCall = 0x7ffff000;
  size = std::min(size, kMostInOneCall);
  if (IsPipe(to)) {  // Even a blocking sendfile() stops once the pipe is full.
    return persist(
        [&] { return FromLibc(splice(from, offset, to, nullptr, size, SPLICE_F_NONBLOCK)); });
  }
  const ssize_t sent = Copy(to, from, source, start, size, terms);
  if (sent > 0 && offset != nullptr) *offset += sent;
  if (sent > 0 && offset == nullptr && !source.closed()) lseek(from, start + sent, SEEK_SET);
  return sent;
}

}  // namespace bthread::internal
