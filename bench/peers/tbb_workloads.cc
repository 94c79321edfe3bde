// The fork-join workloads of bench/compare, written as a oneTBB user would. Its tasks have no
// stacks of their own and are not meant to block, so it prints nothing for the other workloads.
//
// Usage: compare_tbb WORKLOAD | --version

#include <oneapi/tbb/parallel_for.h>
#include <oneapi/tbb/parallel_invoke.h>
#include <oneapi/tbb/task_group.h>
#include <oneapi/tbb/version.h>

#include <map>
#include <string>

#include "measure.h"

namespace {

// Reports the wall time for each operation, of which a round has `operations`.
template <typename Round>
void TimeRounds(int rounds, int64_t operations, const Round& round) {
  const double start = Now();
  for (int i = 0; i < rounds; ++i) round();
  Report("time", (Now() - start) / static_cast<double>(rounds * operations));
}

void StartAndJoin() {
  constexpr int kRounds = 1000000;
  int ran = 0;
  tbb::task_group group;
  TimeRounds(kRounds, 1, [&] {
    group.run([&] { ++ran; });
    group.wait();
  });
  Check(ran == kRounds);
}

// The row is the cost of a task, so it does not use parallel_for, which would make far fewer.
void WideFanOut() {
  constexpr int kWidth = 500;
  tbb::task_group group;
  TimeRounds(2000, kWidth, [&] {
    for (int me = 0; me < kWidth; ++me) group.run([me] { Compute(1, me); });
    group.wait();
  });
}

void ForkAndJoin() {
  const auto half = [] { BusyFor(40e3); };
  TimeRounds(3000, 1, [&] { tbb::parallel_invoke(half, half); });
}

void ParallelLoop() {
  TimeRounds(3000, 1, [] { tbb::parallel_for(0, 50, [](int) { BusyFor(1000); }); });
}

// Returns the number of nodes.
int64_t Subtree(int height, uint64_t path) {
  if (height < 2) {
    Compute(Compute(2, path) >> 60 == 0 ? 1000 : 10, path);
    return 1;
  }
  int64_t left = 0;
  int64_t right = 0;
  tbb::parallel_invoke([&] { left = Subtree(height - 1, path * 2); },
                       [&] { right = Subtree(height - 2, path * 2 + 1); });
  return 1 + left + right;
}

void UnevenTree() {
  constexpr int64_t kNodes = 1664079;
  TimeRounds(1, kNodes, [] { Check(Subtree(29, 1) == kNodes); });
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 2) return 2;
  const std::map<std::string, void (*)()> workloads = {
      {"--version", [] { puts(TBB_runtime_version()); }},
      {"start_join", StartAndJoin},
      {"wide_fan_out", WideFanOut},
      {"fork_join", ForkAndJoin},
      {"parallel_loop", ParallelLoop},
      {"uneven_tree", UnevenTree},
  };
  const auto found = workloads.find(argv[1]);
  if (found == workloads.end()) return 0;
  tbb::parallel_for(0, 1000, [](int) { BusyFor(1000); });  // Starts the threads.
  found->second();
}
