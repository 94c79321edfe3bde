// What stands below a stack to catch its overflow.
#pragma once

#include <sys/uio.h>

#include <cstddef>
#include <cstdint>

#include "context/stack.h"

namespace bthread::internal {

enum class Guard : uint8_t {
  kNone,
  kRegion,     // MADV_GUARD_INSTALL (Linux 6.13): it faults, and costs no mapping.
  kProtected,  // mprotect: it faults, and costs two of the process's vm.max_map_count mappings.
  kCanary,     // Ordinary memory, checked at each switch for still being zero.
};

// The size of a new stack's guard, in whole pages; 0 for none.
size_t GuardBytes();

// Guards the range by the best means left.
Guard InstallGuard(char* start, size_t bytes);

// Guards ranges of one length with one system call, as Guard::kRegion. False if that cannot be
// done.
bool InstallGuardRegions(const iovec* ranges, size_t count);

// Faults such ranges in with one system call, if the kernel can.
void Populate(const iovec* ranges, size_t count);

// Tells the accounts that guards of Guard::kProtected have been unmapped.
void ForgetProtectedGuards(int count);

// Whether a stack with has_canary has stayed within its limit.
bool CanaryIsIntact(const Stack& stack);

}  // namespace bthread::internal
