// What the workloads on libbthread and on Boost.Fiber share.
#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "measure.h"
#include "runtime.h"

using Workloads = std::map<std::string, void (*)()>;
Workloads SingleOperations();
Workloads Mixes();
Workloads Messages();

// Starts a task that calls `body`, which must outlive it.
template <typename Body>
void Launch(runtime::Task* task, Body* body) {
  task->Start(
      [](void* arg) -> void* {
        (*static_cast<Body*>(arg))();
        return nullptr;
      },
      body);
}

// Runs body(0) to body(count - 1) as tasks, and returns the wall time for each of `operations`.
template <typename Body>
double TimeTasks(int count, int64_t operations, const Body& body) {
  struct Member {
    void operator()() const { (*body)(index); }
    const Body* body;
    int index;
    runtime::Task task;
  };
  std::vector<Member> members(count);
  const double start = Now();
  for (int i = 0; i < count; ++i) {
    members[i].body = &body;
    members[i].index = i;
    Launch(&members[i].task, &members[i]);
  }
  for (Member& member : members) member.task.Join();
  return (Now() - start) / static_cast<double>(operations);
}
