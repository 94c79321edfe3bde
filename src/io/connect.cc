// Nothing else belongs in this file. The brpc adapter has its own strong bthread_connect(). The
// static library makes this one weak, but with link-time optimisation it cannot, and the linker
// must then be able to leave this object out.

#include <bthread/io.h>

int bthread_connect(int fd, const sockaddr* address, socklen_t length) {
  return bthread_timed_connect(fd, address, length, nullptr);
}
