#include "base/cpu_count.h"

#include <sched.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <climits>
#include <cstdint>
#include <cstdio>
#include <cstdlib>

#include "base/errno_guard.h"
#include "base/platform.h"

namespace bthread::internal {
namespace {

// Empty if it cannot be read. This runs before main, where iostreams may not be ready.
std::string ReadSmallFile(const std::string& path) {
  FILE* file = fopen(path.c_str(), "re");
  if (file == nullptr) return {};
  std::string text(4096, '\0');
  text.resize(fread(text.data(), 1, text.size(), file));
  fclose(file);
  return text;
}

// `text` is "QUOTA PERIOD", where the quota may be "max" or -1.
int CpusInQuota(const std::string& text) {
  char* rest = nullptr;
  const int64_t quota = strtoll(text.c_str(), &rest, 10);
  const int64_t period = strtoll(rest, nullptr, 10);
  if (quota <= 0 || period <= 0) return INT_MAX;
  return static_cast<int>(std::min<int64_t>((quota - 1) / period + 1, INT_MAX));
}

int LimitAlongPath(const std::string& root, std::string path, bool version2) {
  int limit = INT_MAX;
  for (;; path.resize(path.rfind('/'))) {
    const std::string folder = root + path;
    limit =
        std::min(limit, CpusInQuota(version2 ? ReadSmallFile(folder + "/cpu.max")
                                             : ReadSmallFile(folder + "/cpu.cfs_quota_us") +
                                                   ReadSmallFile(folder + "/cpu.cfs_period_us")));
    if (path.find('/') == std::string::npos) return limit;
  }
}

}  // namespace

int CgroupCpuLimit(const std::string& membership_file, const std::string& mount_point) {
  const std::string text = ReadSmallFile(membership_file);
  int limit = INT_MAX;
  // Each line is "NUMBER:CONTROLLERS:PATH"; version 2 names no controller.
  for (size_t start = 0, end = 0; (end = text.find('\n', start)) != std::string::npos;
       start = end + 1) {
    const size_t first = text.find(':', start);
    const size_t second = first < end ? text.find(':', first + 1) : end;
    if (second >= end) continue;
    const std::string controllers = "," + text.substr(first + 1, second - first - 1) + ",";
    const std::string path = text.substr(second + 1, end - second - 1);
    if (controllers == ",,") {
      limit = std::min(limit, LimitAlongPath(mount_point, path, true));
    } else if (controllers.find(",cpu,") != std::string::npos) {
      limit = std::min(limit, LimitAlongPath(mount_point + "/cpu", path, false));
    }
  }
  return limit;
}

int CurrentCpu() {
  const ErrnoGuard keep_errno;
  return sched_getcpu();
}

int UsableCpuCount() {
  const ErrnoGuard keep_errno;
  std::array<cpu_set_t, 8> cpus{};  // Room for 8,192.
  const int allowed = sched_getaffinity(getpid(), sizeof cpus, cpus.data()) == 0
                          ? CPU_COUNT_S(sizeof cpus, cpus.data())
                          : static_cast<int>(sysconf(_SC_NPROCESSORS_ONLN));
  return std::max(1, std::min(allowed, CgroupCpuLimit("/proc/self/cgroup", "/sys/fs/cgroup")));
}

}  // namespace bthread::internal
