// What the workloads share.
#pragma once

#include <algorithm>
#include <atomic>
#include <cmath>
#include <memory>
#include <utility>

#include "base/log.h"
#include "world.h"

namespace bthread::sim {

using Body = std::function<void()>;

inline bthread_t Start(Body body, const bthread_attr_t* attr = nullptr,
                       decltype(bthread_start_urgent) start = bthread_start_background) {
  const auto run = [](void* arg) -> void* {
    (*std::unique_ptr<Body>(static_cast<Body*>(arg)))();
    return nullptr;
  };
  bthread_t tid = 0;
  if (start(&tid, attr, run, new Body(std::move(body))) != 0) internal::Die("a start failed");
  return tid;
}

inline std::vector<bthread_t> StartMany(int count, const std::function<void(int)>& body,
                                        const bthread_attr_t* attr = nullptr) {
  std::vector<bthread_t> tids(count);
  for (int i = 0; i < count; ++i) tids[i] = Start([body, i] { body(i); }, attr);
  return tids;
}

inline void Join(bthread_t tid) { bthread_join(tid, nullptr); }

inline void Join(const std::vector<bthread_t>& tids) {
  for (const bthread_t tid : tids) Join(tid);
}

// Starts the tasks from a bthread, and waits for them.
inline void RunTasks(int count, const std::function<void(int)>& body) {
  Join(Start([&] { Join(StartMany(count, body)); }));
}

// Lets the workers fall asleep, for a time that is not in step with any of their periods.
inline void Settle() { WaitUntil(Clock() + 400 * kMicrosecond + Random(400 * kMicrosecond)); }

// The gap between arrivals that are independent of each other.
inline Nanos RandomGap(double mean) {
  constexpr int kSteps = 1 << 20;
  return std::llround(-mean * std::log(static_cast<double>(1 + Random(kSteps)) / kSteps));
}

inline Nanos Quantile(std::vector<Nanos> values, double fraction) {
  if (values.empty()) return 0;
  const auto rank =
      values.begin() + std::llround(fraction * static_cast<double>(values.size() - 1));
  std::nth_element(values.begin(), rank, values.end());
  return *rank;
}

// Tasks that keep workers busy until this goes out of scope.
class Load {
 public:
  Load(int tasks, const Body& step, const bthread_attr_t* attr = nullptr) {
    const auto repeat = [this, step](int /*index*/) {
      while (!stop_) step();
    };
    tids_ = StartMany(tasks, repeat, attr);
  }
  ~Load() {
    stop_ = true;
    Join(tids_);
  }
  Load(const Load&) = delete;
  Load& operator=(const Load&) = delete;

 private:
  std::atomic<bool> stop_{false};
  std::vector<bthread_t> tids_;
};

inline Body ComputeAndYield(Nanos time) {
  return [time] {
    Compute(time);
    bthread_yield();
  };
}

}  // namespace bthread::sim
