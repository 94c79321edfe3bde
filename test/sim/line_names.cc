#include "line_names.h"

#include <backtrace.h>
#include <cxxabi.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <map>

#include "format.h"

namespace bthread::sim {
namespace {

// Such as "ParkingLot::WakeOne": no namespaces, template arguments or parameters.
std::string ShortName(const char* symbol) {
  char* demangled = abi::__cxa_demangle(symbol, nullptr, nullptr, nullptr);
  const std::string full = demangled != nullptr ? demangled : symbol;
  free(demangled);
  std::string name;
  int depth = 0;
  for (const char letter : full) {
    depth += letter == '<' || letter == '(' ? 1 : 0;
    if (depth == 0 && letter == ' ' && name.find("::") != std::string::npos) break;
    if (depth == 0) name += letter;
    if (depth == 0 && letter == ' ') name.clear();
    depth -= letter == '>' || letter == ')' ? 1 : 0;
  }
  for (const char* prefix : {"bthread::", "internal::", "::"}) {
    if (name.rfind(prefix, 0) == 0) name.erase(0, strlen(prefix));
  }
  return name;
}

// The innermost function at a return address that is more than a wrapper of an atomic or a lock.
std::string NameOfCode(const void* address) {
  if (address == nullptr) return "(only read)";
  static backtrace_state* const kState = backtrace_create_state(nullptr, 0, nullptr, nullptr);
  std::string name = "unknown";
  const auto visit = [](void* found, uintptr_t /*pc*/, const char* file, int /*line*/,
                        const char* function) {
    if (file == nullptr || function == nullptr || strstr(file, "/c++/") != nullptr ||
        strstr(file, "base/atomic.h") != nullptr || strstr(file, "base/spin_lock.h") != nullptr) {
      return 0;
    }
    *static_cast<std::string*>(found) = ShortName(function);
    return 1;
  };
  backtrace_pcinfo(
      kState, reinterpret_cast<uintptr_t>(address) - 1, visit, [](void*, const char*, int) {},
      &name);
  return name;
}

}  // namespace

std::string DescribeBusiestLines(const Outcome& outcome, int count) {
  std::map<std::string, LineTraffic> by_name;
  for (const LineTraffic& traffic : outcome.busiest_lines) {
    if (traffic.transfers == 0) continue;
    LineTraffic& sum = by_name[NameOfCode(traffic.writer)];
    sum.lines += traffic.lines;
    sum.transfers += traffic.transfers;
  }
  std::string text;
  for (; count > 0 && !by_name.empty(); --count) {
    const auto most = std::max_element(by_name.begin(), by_name.end(), [](auto& a, auto& b) {
      return a.second.transfers < b.second.transfers;
    });
    text += Format("%s%s %lu%% in %lu", text.empty() ? "" : ", ", most->first.c_str(),
                   100 * most->second.transfers / outcome.line_transfers, most->second.lines);
    by_name.erase(most);
  }
  return text;
}

}  // namespace bthread::sim
