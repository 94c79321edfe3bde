// What stands below a stack to catch its overflow.
#pragma once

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

// Tells the accounts that guards of Guard::kProtected have been unmapped.
void ForgetProtectedGuards(int count);

// Whether a stack with has_canary has stayed within its limit.
bool CanaryIsIntact(const Stack& stack);

}  // namespace bthread::internal
