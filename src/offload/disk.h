// Calls on files, which park while they wait for a disk. epoll has nothing to say about files, so
// the call itself is made elsewhere: by io_uring, or failing that by a helper thread.
//
// The caller always waits for the outcome, because until then its buffers are the kernel's.
#pragma once

#include "offload/disk_operation.h"

namespace bthread::internal {

// Returns the result or minus an error number.
ssize_t RunOnDisk(const DiskOperation& operation);

// The same, except that a write which only has to reach the page cache is made on the spot. That
// takes a tenth of the time, and holds the worker only while the kernel is short of clean pages or
// has the file locked.
ssize_t RunOnDiskUnlessBuffered(const DiskOperation& operation);

}  // namespace bthread::internal
