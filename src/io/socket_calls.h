// recv() and send() that park. Each returns a count or minus an error number.
#pragma once

#include <sys/types.h>

#include "base/clock.h"

namespace bthread::internal {

ssize_t Receive(int fd, void* buffer, size_t size, int flags, Nanos deadline);
ssize_t Send(int fd, const void* buffer, size_t size, int flags, Nanos deadline);

}  // namespace bthread::internal
