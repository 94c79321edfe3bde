// bthread_fd_wait() and bthread_close().

#include <bthread/unstable.h>
#include <sys/stat.h>
#include <unistd.h>

#include "io/await.h"
#include "io/calls.h"
#include "io/descriptor_table.h"
#include "io/system_poll.h"
#include "worker/system_result.h"

namespace bthread::internal {
namespace {

// Unlike the files of /proc and /sys that tell of changes, which are regular too.
bool IsOrdinaryFile(int fd) {
  struct stat status;
  if (fstat(fd, &status) != 0 || !S_ISREG(status.st_mode)) return false;
  const int epoll_fd = OpenEpoll();
  if (epoll_fd < 0) return true;
  const bool refused = ControlEpoll(epoll_fd, EPOLL_CTL_ADD, fd, {}) != 0;
  close(epoll_fd);
  return refused;
}

int WaitForEvents(int fd, uint32_t events, Nanos deadline) {
  if (fd < 0 || events == 0) return -EINVAL;
  // An ordinary file is ready for anything, and the kernel says so only of reading and writing.
  if ((events & kRegularFileEvents) == 0 && IsOrdinaryFile(fd)) return 0;
  const int result = AwaitDescriptor(fd, events, deadline);
  return result == DescriptorWait::kClosed ? 0 : -result;
}

void EndWaits(int fd, int result, Wakeups* wakeups) {
  for (int tag = 0; tag < TagsWithDescriptors(); ++tag) {
    if (Descriptor* descriptor = FindDescriptor(tag, fd)) descriptor->EndAll(result, wakeups);
  }
}

}  // namespace

// No lock is held across close(), which may linger. So a wait can begin meanwhile, either on the
// dying file, where nothing would end it, or on a new one with the same number: it must look again.
ssize_t Close(int fd) {
  if (fd < 0) return -EBADF;
  Wakeups wakeups;
  EndWaits(fd, DescriptorWait::kClosed, &wakeups);
  const ssize_t result = FromLibc(close(fd));
  EndWaits(fd, DescriptorWait::kLookAgain, &wakeups);
  return result;
}

}  // namespace bthread::internal

using namespace bthread::internal;

int bthread_fd_timedwait(int fd, unsigned epoll_events, const timespec* abstime) {
  return AsLibc<int>(abstime, [&](Nanos deadline) {
    return WaitForEvents(fd, epoll_events & kAllEvents, deadline);
  });
}

int bthread_fd_wait(int fd, unsigned epoll_events) {
  return bthread_fd_timedwait(fd, epoll_events, nullptr);
}

int bthread_close(int fd) {
  return ThroughErrno<int>([fd] { return Close(fd); });
}
