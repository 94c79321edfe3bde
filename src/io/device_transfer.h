// Reads and writes of what can be polled but is no socket: pipes, terminals, eventfds and the like.
#pragma once

#include <sys/types.h>

#include "io/calls.h"
#include "offload/disk_operation.h"

namespace bthread::internal {

// `type` is the file's st_mode, and there is at least one byte to move. Returns a count or minus an
// error number.
ssize_t TransferOnDevice(const DiskOperation& transfer, mode_t type, Terms terms);

}  // namespace bthread::internal
