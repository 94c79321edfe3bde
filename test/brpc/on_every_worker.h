#pragma once

#include <bthread/bthread.h>
#include <unistd.h>

#include <atomic>
#include <vector>

// Returns on how many workers the predicate holds. Each bthread blocks its worker until all of them
// are running, so no two share one.
inline int CountWorkersWhere(bool (*predicate)()) {
  struct Census {
    bool (*predicate)();
    int workers;
    std::atomic<int> arrived{0};
    std::atomic<int> count{0};
  } census{predicate, bthread_getconcurrency()};
  const auto visit = [](void* arg) -> void* {
    auto* shared = static_cast<Census*>(arg);
    if (shared->predicate()) ++shared->count;
    for (++shared->arrived; shared->arrived < shared->workers;) usleep(200);
    return nullptr;
  };
  std::vector<bthread_t> tids(census.workers);
  for (bthread_t& tid : tids) bthread_start_background(&tid, nullptr, visit, &census);
  for (const bthread_t tid : tids) bthread_join(tid, nullptr);
  return census.count;
}
