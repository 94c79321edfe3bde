// Usage: compare WORKLOAD. It prints nothing for one that this runtime cannot do.
// On Boost.Fiber, `compare --version` prints Boost's version.

#include <unistd.h>

#include "harness.h"

#ifdef ON_BOOST_FIBER
#include <boost/version.hpp>
#endif

int main(int argc, char** argv) {
  if (argc != 2) return 2;
  Workloads workloads = SingleOperations();
  workloads.merge(Mixes());
#ifdef ON_BOOST_FIBER
  workloads["--version"] = [] {
    printf("%d.%d\n", BOOST_VERSION / 100000, BOOST_VERSION / 100 % 1000);
  };
#else
  workloads.merge(Messages());
#endif
  const auto found = workloads.find(argv[1]);
  if (found == workloads.end()) return 0;
  runtime::Start();
  TimeTasks(1, 1, [](int) {});  // Threads are started outside the measurement.
  found->second();
  fflush(stdout);
  _exit(0);  // Boost.Fiber's threads cannot be stopped.
}
