// Nothing else belongs in this file. brpc defines bthread_connect() weakly, so its adapter has a
// strong definition of its own, and a static link must be able to leave this object out.

#include <bthread/unstable.h>

int bthread_connect(int fd, const sockaddr* address, socklen_t length) {
  return bthread_timed_connect(fd, address, length, nullptr);
}
