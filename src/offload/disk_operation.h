#pragma once

#include <sys/types.h>

#include <cstdint>

#include "base/byte_parts.h"

namespace bthread::internal {

// One system call that may have to wait for a disk.
struct DiskOperation {
  enum Kind : uint8_t { kRead, kWrite, kSync, kSyncData };
  static constexpr off_t kAtFilePosition = -1;

  bool transfers() const { return kind == kRead || kind == kWrite; }

  // Makes it on the calling thread, with RWF_ flags. Returns its result or minus an error number.
  ssize_t Perform(int flags = 0) const;

  Kind kind;
  int fd;
  ByteParts parts{};
  off_t offset = 0;
};

}  // namespace bthread::internal
