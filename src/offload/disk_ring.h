// Disk operations through io_uring.
//
// The kernel ties a request to the thread that submitted it: it interrupts that thread to finish
// the request, and cancels it if the thread ends. Workers run the program's code, block and retire,
// so each ring has a thread of its own. Whatever bthreads have queued while that thread was busy or
// waking goes to the kernel in batches, and the last call also collects what has completed.
#pragma once

#include "offload/disk_operation.h"

namespace bthread::internal {

// Parks the caller until the operation is over, and sets *result. False if it has not been made,
// because io_uring is missing, refused or turned off, or would not do what the system call does.
bool RunInRing(const DiskOperation& operation, ssize_t* result);

}  // namespace bthread::internal
