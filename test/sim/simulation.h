// One run of one workload on the simulated machine.
#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <vector>

#include "caches.h"
#include "world.h"

namespace bthread::sim {

struct Setup {
  int cpus = 128;
  int workers = 0;  // For each tag. 0 means one for each CPU.
  uint64_t seed = 1;
  bool stalls = false;  // See Machine.
};

// Plain data, since it comes from another process. It covers the measured part of the workload,
// except that promises are checked throughout.
struct Outcome {
  int64_t operations;
  Nanos elapsed;
  Nanos median_delay;
  Nanos p99_delay;
  Nanos worst_delay;
  uint64_t system_calls;
  uint64_t line_transfers;

  // CPU time: declared by tasks; in the library on their behalf; in workers' loops; in the kernel.
  Nanos work;
  Nanos library;
  Nanos searching;
  Nanos kernel;

  std::array<LineTraffic, 32> busiest_lines;
  std::array<char, 128> figure;        // What the workload said through Expect(), if anything.
  uint32_t broken;                     // A bit for each promise, and bit 0 for a hang or a crash.
  std::array<char, 16384> violations;  // With the seed and the last events.

  double throughput() const {
    return static_cast<double>(operations) / static_cast<double>(elapsed);
  }
};

std::vector<Workload> AllWorkloads();

// Runs in a child process, which starts the library afresh.
Outcome Simulate(const Workload& workload, const Setup& setup);

}  // namespace bthread::sim
