// The cpu_set flag's syntax.
#pragma once

#include <map>
#include <optional>
#include <string_view>
#include <vector>

namespace bthread::internal {

// CPUs by tag, each list in ascending order. Under BTHREAD_TAG_INVALID are those for every tag.
using CpuSets = std::map<int, std::vector<int>>;

// Reads "0-3,5", "0:0-3;1:6-9" or "". Nothing if it is malformed.
std::optional<CpuSets> ParseCpuSets(std::string_view text);

}  // namespace bthread::internal
