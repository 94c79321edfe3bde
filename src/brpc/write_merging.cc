// Merges the writes that several bthreads make to one of brpc's sockets.
//
// brpc writes a message inline unless another writer is at work on that socket. What is left over
// goes to a background writer, which after each write gathers all that has been queued meanwhile.
// So it merges only when writers overlap, and bthreads that take turns on one worker never do. Each
// message then costs a system call, a packet and a wake-up of the peer.
//
// The inline writer must not be made to wait, since its caller may hold a pthread mutex. So:
//
//   1. If the socket is multiplexed and the worker has other tasks to run, the writer is told
//      EAGAIN. brpc starts the background writer, and later messages queue behind that.
//   2. The background writer holds no lock. Its first write lets those tasks run, and then claims
//      to have sent one byte, which it holds back. Progress is what makes brpc gather the queue.
//   3. Its second write sends that byte and everything else at once.
//
// A full socket may give both answers at any time, so brpc is ready for them.

#include <bthread/errno.h>
#include <gflags/gflags.h>
#include <sys/uio.h>

#include <algorithm>
#include <array>
#include <utility>

#include "debug/private_abi.h"
#include "event_loop.h"

DEFINE_bool(bthread_brpc_merge_writes, true,
            "Let a busy worker's messages to one of brpc's sockets share a system call");

// NOLINTNEXTLINE(bugprone-reserved-identifier): the linker's name.
extern "C" ssize_t __real_writev(int fd, const iovec* parts, int count);

namespace bthread::adapter {
namespace {

// Beyond this the copying outweighs the system call.
constexpr size_t kMostBytesWorthMerging = 16384;
constexpr int kMostParts = 256;  // As many as brpc passes.

size_t TotalOf(const iovec* parts, int count) {
  size_t bytes = 0;
  for (int i = 0; i < count; ++i) bytes += parts[i].iov_len;
  return bytes;
}

bool Declines(LoopSocket* socket, const iovec* parts, int count) {
  if (!FLAGS_bthread_brpc_merge_writes) return false;
  if (!socket->multiplexed) {
    // Where each message waits for an answer, as in HTTP/1, a loop goes round between two writes.
    const uint32_t round = LoopRound();
    socket->multiplexed = std::exchange(socket->written_in_round, round) == round;
    return false;
  }
  if (!bthread_private_others_are_queued()) return false;
  const size_t bytes = TotalOf(parts, count);
  if (bytes < 2 || bytes > kMostBytesWorthMerging || CallerIsNamed("KeepWrite")) return false;
  socket->declined_bytes = bytes;
  return true;
}

ssize_t SendWithHeldByte(LoopSocket* socket, int fd, const iovec* parts, int count) {
  if (const size_t alone = std::exchange(socket->declined_bytes, 0)) {
    socket->multiplexed = TotalOf(parts, count) >= alone;
  }
  std::array<iovec, kMostParts + 1> all;
  all[0] = {&socket->held_byte, 1};
  count = std::min(count, kMostParts);
  std::copy_n(parts, count, all.begin() + 1);
  const ssize_t sent = __real_writev(fd, all.data(), count + 1);
  if (sent <= 0) return sent;
  socket->holds_byte = false;
  if (sent > 1) return sent - 1;
  errno = EAGAIN;
  return -1;
}

ssize_t Write(LoopSocket* socket, int fd, const iovec* parts, int count) {
  if (socket->holds_byte) return SendWithHeldByte(socket, fd, parts, count);
  if (socket->declined_bytes == 0 && Declines(socket, parts, count)) {
    errno = EAGAIN;
    return -1;
  }
  if (socket->declined_bytes == 0) return __real_writev(fd, parts, count);
  if (parts[0].iov_len == 0 || TotalOf(parts, count) < 2 || !CallerIsNamed("KeepWrite")) {
    socket->declined_bytes = 0;
    return __real_writev(fd, parts, count);
  }
  bthread_private_yield_to_queued();
  socket->held_byte = *static_cast<const char*>(parts[0].iov_base);
  socket->holds_byte = true;
  return 1;
}

}  // namespace
}  // namespace bthread::adapter

// Weak, in case the program has a wrapper of its own.
// NOLINTNEXTLINE(bugprone-reserved-identifier)
extern "C" [[gnu::weak]] ssize_t __wrap_writev(int fd, const iovec* parts, int count) {
  using namespace bthread::adapter;
  LoopSocket* socket = count > 0 ? FindLoopSocket(fd) : nullptr;
  return socket == nullptr ? __real_writev(fd, parts, count) : Write(socket, fd, parts, count);
}
