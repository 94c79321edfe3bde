// From a descriptor number to its Descriptor, without a lock. Entries are made a few hundred at a
// time as numbers come into use, and last as long as the process.
#pragma once

#include "io/descriptor.h"

namespace bthread::internal {

// Null if nobody has ever waited on a number near this one, which must not be negative.
Descriptor* FindDescriptor(int fd);

// Returns 0 and sets *descriptor; ENOMEM; or EBADF, rather than grow for a number that is not open.
int FindOrAddDescriptor(int fd, Descriptor** descriptor);

}  // namespace bthread::internal
