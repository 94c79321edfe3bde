#include "context/stack_guard.h"

#include <bthread/errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdint>
#include <cstdlib>

#include "base/flags.h"
#include "base/log.h"
#include "base/sanitizers.h"

BTHREAD_DEFINE_INT32(guard_page_size, 4096, "Bytes of guard below each stack; 0 for none", 0,
                     1 << 30);

namespace bthread {

BTHREAD_DEFINE_BOOL(bthread_use_guard_regions, true,
                    "Guard stacks with MADV_GUARD_INSTALL where the kernel has it");
BTHREAD_DEFINE_INT32(bthread_max_protected_guards, -1,
                     "Stacks to guard with mprotect before falling back to canaries; -1 for a "
                     "quarter of vm.max_map_count",
                     -1, INT32_MAX);

namespace internal {
namespace {

// Newer than many systems' headers.
constexpr int kMadvisePopulateWrite = 23;
constexpr int kMadviseGuardInstall = 102;
constexpr int kProcessMadviseCall = 440;
constexpr int kPidfdSelf = -10000;

enum class Support { kUnknown, kYes, kNo };
Atomic<Support> g_region_support{Support::kUnknown};
Atomic<bool> g_batches_refused{false};
Atomic<int> g_protected_guards{0};
Atomic<int> g_max_map_count{0};

// An emulator may answer 0 to the advice and do nothing, so the first guard is put to the test.
bool Faults(const char* address) {
  return syscall(SYS_faccessat, AT_FDCWD, address, F_OK) != 0 && errno == EFAULT;
}

bool TryGuardRegion(char* start, size_t bytes) {
  const Support support = g_region_support.load(memory_order_relaxed);
  if (support == Support::kNo || !ReadFlag(FLAGS_bthread_use_guard_regions)) return false;
  // These tools read whatever /proc/self/maps calls readable.
  if (UnderLeakSanitizer() || UnderValgrind()) return false;
  const bool installed = madvise(start, bytes, kMadviseGuardInstall) == 0;
  if (support == Support::kYes || (!installed && errno != EINVAL)) return installed;
  const bool real = installed && Faults(start);
  g_region_support.store(real ? Support::kYes : Support::kNo, memory_order_relaxed);
  return real;
}

// Tried only on kernels with guard regions, since no older one takes these kinds of advice this
// way.
bool AdviseRanges(const iovec* ranges, size_t count, int advice) {
  if (g_region_support.load(memory_order_relaxed) != Support::kYes ||
      g_batches_refused.load(memory_order_relaxed)) {
    return false;
  }
  const long done = syscall(kProcessMadviseCall, kPidfdSelf, ranges, count, advice, 0);
  if (done < 0 && errno != ENOMEM) g_batches_refused.store(true, memory_order_relaxed);
  return done == static_cast<long>(count * ranges->iov_len);
}

int MaxMapCount() {
  int count = g_max_map_count.load(memory_order_relaxed);
  if (count != 0) return count;
  std::array<char, 16> text{};
  const int fd = open("/proc/sys/vm/max_map_count", O_RDONLY | O_CLOEXEC);
  if (fd >= 0) {
    if (read(fd, text.data(), text.size() - 1) > 0) {
      count = static_cast<int>(strtol(text.data(), nullptr, 10));
    }
    close(fd);
  }
  if (count <= 0) count = 65530;
  g_max_map_count.store(count, memory_order_relaxed);
  return count;
}

bool TryProtect(char* start, size_t bytes) {
  const int flag = ReadFlag(FLAGS_bthread_max_protected_guards);
  const int budget = flag >= 0 ? flag : MaxMapCount() / 4;
  if (g_protected_guards.fetch_add(1, memory_order_relaxed) < budget &&
      mprotect(start, bytes, PROT_NONE) == 0) {
    return true;
  }
  ForgetProtectedGuards(1);
  return false;
}

}  // namespace

size_t GuardBytes() { return RoundUpToPages(std::max(0, ReadFlag(FLAGS_guard_page_size))); }

Guard InstallGuard(char* start, size_t bytes) {
  if (TryGuardRegion(start, bytes)) return Guard::kRegion;
  if (TryProtect(start, bytes)) return Guard::kProtected;
  static Atomic<bool> warned{false};
  if (!warned.exchange(true, memory_order_relaxed)) {
    LogWarning(
        "%d stacks' guard pages have used their share of vm.max_map_count (%d), so further stacks "
        "get a canary that is checked at each switch. Raise that limit, or use Linux 6.13 or later",
        g_protected_guards.load(memory_order_relaxed), MaxMapCount());
  }
  return Guard::kCanary;
}

bool InstallGuardRegions(const iovec* ranges, size_t count) {
  return ReadFlag(FLAGS_bthread_use_guard_regions) &&
         AdviseRanges(ranges, count, kMadviseGuardInstall);
}

void Populate(const iovec* ranges, size_t count) {
  AdviseRanges(ranges, count, kMadvisePopulateWrite);
}

void ForgetProtectedGuards(int count) { g_protected_guards.fetch_sub(count, memory_order_relaxed); }

// Zero is the canary's value because memory that is only ever read takes no page.
BTHREAD_UNINSTRUMENTED bool CanaryIsIntact(const Stack& stack) {
  constexpr int kWords = 4096 / sizeof(uint64_t);
  const auto* words = reinterpret_cast<const uint64_t*>(stack.limit) - kWords;
  uint64_t written = 0;
  for (int i = 0; i < kWords; ++i) written |= words[i];
  return written == 0;
}

}  // namespace internal
}  // namespace bthread
