// The simulated CPUs' caches, which see the library's atomic operations and nothing else. A line is
// in one cache for writing or in several for reading, and moves to one CPU at a time. Memory itself
// is sequentially consistent: weaker orders are for test/model.
#pragma once

#include <cstdint>
#include <vector>

namespace bthread::sim {

// The lines that one place in the code was the last to write.
struct LineTraffic {
  const void* writer;
  uint64_t lines;
  uint64_t transfers;
};

// Most transfers first.
std::vector<LineTraffic> TrafficByWriter();
void ResetTraffic();

}  // namespace bthread::sim
