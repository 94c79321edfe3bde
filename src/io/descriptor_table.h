// From a descriptor number to its Descriptor, without a lock. Each tag has its own, as it has its
// own poller, so that no pool waits for another's workers. Entries are made a few hundred at a time
// as numbers come into use, and last as long as the process.
#pragma once

#include <bthread/bthread.h>

#include "io/descriptor.h"

namespace bthread::internal {

// Null if nobody has ever waited on a number near this one, which must not be negative.
Descriptor* FindDescriptor(int tag, int fd);

// Ties an interest to the Descriptor of its `fd`, unless it is tied to that already. Returns 0;
// ENOMEM; or EBADF, rather than grow for a number that is not open.
int Attach(int tag, Interest* interest);

// For a call that lets others run between its steps, and does not wait on `fd` all that time.
class CloseWatch {
 public:
  // It sees nothing if the number is not open or there is no memory.
  explicit CloseWatch(int fd) : interest_{fd} {
    if (fd >= 0) Attach(bthread_self_tag(), &interest_);
  }
  bool closed() const { return interest_.closed(); }

 private:
  Interest interest_;
};

// No tag from this one up has a Descriptor.
int TagsWithDescriptors();

}  // namespace bthread::internal
