// Runs one benchmark body on bthreads or on plain threads, so that each case has its pthread
// equivalent beside it:
//
//   template <typename Threads>
//   void Case(benchmark::State& state) {
//     MeasureTogether<Threads>(state, 64, [&](int me, int64_t rounds) { ... });
//   }
//   BTHREAD_BENCHMARK_BOTH(Case);
#pragma once

#include <benchmark/benchmark.h>
#include <bthread/bthread.h>
#include <pthread.h>
#include <sched.h>
#include <unistd.h>

#include <cstdint>
#include <cstdlib>
#include <functional>
#include <vector>

namespace bthread::bench {

inline void Require(bool ok) {
  if (!ok) abort();
}

struct Bthreads {
  using Handle = bthread_t;
  static Handle Start(void* (*fn)(void*), void* arg) {
    Handle handle = 0;
    Require(bthread_start_background(&handle, nullptr, fn, arg) == 0);
    return handle;
  }
  static void Join(Handle handle) { Require(bthread_join(handle, nullptr) == 0); }
  static void Yield() { bthread_yield(); }
  static void Sleep(int microseconds) { bthread_usleep(microseconds); }
};

struct Pthreads {
  using Handle = pthread_t;
  static Handle Start(void* (*fn)(void*), void* arg) {
    Handle handle{};
    Require(pthread_create(&handle, nullptr, fn, arg) == 0);
    return handle;
  }
  static void Join(Handle handle) { Require(pthread_join(handle, nullptr) == 0); }
  static void Yield() { sched_yield(); }
  static void Sleep(int microseconds) { usleep(microseconds); }
};

// Runs body(0) to body(count - 1), each on a thread of its own, and waits for them.
template <typename Threads>
void Together(int count, const std::function<void(int)>& body) {
  struct Member {
    const std::function<void(int)>* body;
    int index;
    typename Threads::Handle handle;
  };
  std::vector<Member> members(count);
  for (int i = 0; i < count; ++i) {
    members[i] = {&body, i, {}};
    members[i].handle = Threads::Start(
        [](void* arg) -> void* {
          const auto* member = static_cast<Member*>(arg);
          (*member->body)(member->index);
          return nullptr;
        },
        &members[i]);
  }
  for (const Member& member : members) Threads::Join(member.handle);
}

// Shares the benchmark's iterations among `count` threads: each gets its index and how many to do.
// The reported time is then wall time for each operation.
template <typename Threads>
void MeasureTogether(benchmark::State& state, int count,
                     const std::function<void(int, int64_t)>& body) {
  const int64_t rounds = (static_cast<int64_t>(state.max_iterations) + count - 1) / count;
  while (state.KeepRunningBatch(rounds * count)) {
    Together<Threads>(count, [&](int index) { body(index, rounds); });
  }
}

// Further settings, such as ->Arg(8), may follow the name.
#define BTHREAD_BENCHMARK_BOTH(Case, ...)                        \
  BENCHMARK_TEMPLATE(Case, Bthreads)->UseRealTime() __VA_ARGS__; \
  BENCHMARK_TEMPLATE(Case, Pthreads)->UseRealTime() __VA_ARGS__

}  // namespace bthread::bench
