#pragma once

#include <sys/socket.h>

namespace bthread::internal {

// An integer option at level SOL_SOCKET, or -1.
inline int SocketOption(int fd, int option) {
  int value = 0;
  socklen_t size = sizeof(value);
  return getsockopt(fd, SOL_SOCKET, option, &value, &size) == 0 ? value : -1;
}

}  // namespace bthread::internal
