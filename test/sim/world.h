// All that a workload may use beside the library. simulation.cc implements it in virtual time and
// native.cc on the real machine, so that the two can be compared.
#pragma once

#include <bthread/bthread.h>

#include <cstdint>
#include <functional>
#include <string>
#include <vector>

#include "base/clock.h"

namespace bthread::sim {

using internal::kMicrosecond;
using internal::kMillisecond;
using internal::Nanos;

int Cpus();
Nanos Clock();
// From 0 to count - 1.
int64_t Random(int64_t count);

// ---- For bthreads ----

void Compute(Nanos time);
void BlockInKernel(Nanos time);
void Sleep(Nanos time);

// ---- For threads outside the pool, such as the one that a workload begins on ----

void WaitUntil(Nanos time);
void RunOutsideThreads(int count, const std::function<void(int)>& body);

// Carries messages with no content.
class Connection {
 public:
  Connection();
  void Send() const;
  // Parks, as bthread_recv() does.
  void Receive() const;
  // Blocks the worker, as an event loop's epoll_wait() does.
  void ReceiveInKernel() const;

 private:
  int fd_ = -1;
  int peer_ = -1;
};

// ---- Results ----

// These bracket the part of a workload that is reported. An operation is a task, a request or the
// like.
void BeginMeasuring();
void EndMeasuring(int64_t operations);

// Reports a figure of the workload's own. Above the limit it breaks that promise.
void Expect(int promise, const std::string& what, Nanos figure, Nanos limit);

struct Workload {
  const char* name;
  void (*run)();
  bool scales;  // Whether a speed-up means anything.
  int tags = 1;
};

// Patterns from real programs, from patterns.cc; and situations that try one promise, from
// trials.cc.
std::vector<Workload> Patterns();
std::vector<Workload> Trials();

}  // namespace bthread::sim
