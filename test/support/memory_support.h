// For tests of memory that comes back, or runs out.
#pragma once

#include <sys/resource.h>
#include <unistd.h>

#include "support/test_support.h"

namespace bthread::test {

inline constexpr int64_t kMiB = 1024;  // In the units of VmRSS.

inline bool MemoryCanBeMeasured() { return !UnderSanitizer() && !UnderEmulator(); }

inline void AwaitResidentBelow(int64_t limit) {
  while (ProcessStatus("VmRSS") >= limit) usleep(20000);
}

// While it lives, the process can map no more memory.
class AddressSpaceFull {
 public:
  AddressSpaceFull() {
    getrlimit(RLIMIT_AS, &before_);
    const rlimit full{static_cast<rlim_t>(ProcessStatus("VmSize")) * 1024, before_.rlim_max};
    EXPECT_EQ(setrlimit(RLIMIT_AS, &full), 0);
  }
  ~AddressSpaceFull() { setrlimit(RLIMIT_AS, &before_); }

 private:
  rlimit before_{};
};

}  // namespace bthread::test
