#pragma once

#include <string>

namespace bthread::internal {

// The tightest CPU quota, rounded up, on the cgroups listed in `membership_file` and on their
// ancestors under `mount_point`, in either cgroup version. INT_MAX if there is none.
int CgroupCpuLimit(const std::string& membership_file, const std::string& mount_point);

}  // namespace bthread::internal
