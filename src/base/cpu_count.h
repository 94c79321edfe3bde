#pragma once

#include <string>

namespace bthread::internal {

// How many CPUs the process may use: its affinity, capped by its cgroups' quotas. At least 1.
int UsableCpuCount();

// The CPU that the caller was on a moment ago; -1 if the kernel will not say.
int CurrentCpu();

// The tightest CPU quota, rounded up, on the cgroups listed in `membership_file` and on their
// ancestors under `mount_point`, in either cgroup version. INT_MAX if there is none.
int CgroupCpuLimit(const std::string& membership_file, const std::string& mount_point);

}  // namespace bthread::internal
