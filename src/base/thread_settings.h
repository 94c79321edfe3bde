// The CPUs and the priority of a thread.
//
// A new thread inherits these from its creator, which may have bound itself to one CPU or changed
// its priority for reasons of its own. The library's threads take the process's instead. What tools
// such as taskset and renice call the process is its main thread.
#pragma once

#include <sched.h>
#include <sys/types.h>

#include <array>

namespace bthread::internal {

struct ThreadSettings {
  // Those of the thread with that kernel id, or with 0 the caller's.
  static ThreadSettings Of(pid_t thread);
  // Those that the library's threads have: see FixThreadSettings().
  static ThreadSettings OfProcess();

  // Where the kernel refuses a change, the thread keeps what it has.
  void ApplyToThisThread() const;

  bool has_cpus;
  bool has_priority;
  std::array<cpu_set_t, 8> cpus;  // Room for 8,192.
  int policy;
  sched_param parameters;
  int niceness;
};

}  // namespace bthread::internal
