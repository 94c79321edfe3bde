// Patterns from real servers, with their tail latencies.

#include <array>
#include <mutex>
#include <shared_mutex>

#include "harness.h"

namespace {

using Lock = std::unique_lock<runtime::Mutex>;

class BoundedQueue {
 public:
  void Put(double item) {
    Lock lock(mutex_);
    has_room_.wait(lock, [this] { return put_ - taken_ < items_.size(); });
    items_[put_++ % items_.size()] = item;
    has_item_.notify_one();
  }
  double Take() {
    Lock lock(mutex_);
    has_item_.wait(lock, [this] { return put_ != taken_; });
    has_room_.notify_one();
    return items_[taken_++ % items_.size()];
  }

 private:
  runtime::Mutex mutex_;
  runtime::Condition has_room_;
  runtime::Condition has_item_;
  std::array<double, 128> items_{};
  size_t put_ = 0;
  size_t taken_ = 0;
};

// Eight producers and eight consumers. The latency is from before Put() to after Take().
void Pipeline() {
  constexpr int kSide = 8;
  constexpr int kEach = 60000;
  BoundedQueue queue;
  std::vector<double> latencies(size_t{kSide} * kEach, 1);
  Report("time", TimeTasks(2 * kSide, int64_t{kSide} * kEach, [&](int me) {
           for (int i = 0; i < kEach; ++i) {
             if (me % 2 == 0) {
               Compute(100, i);
               queue.Put(Now());
             } else {
               const double sent = queue.Take();
               latencies[me / 2 * kEach + i] = Now() - sent;
               Compute(200, i);
             }
           }
         }));
  Report("p99", Quantile(latencies, 0.99));
}

// Asks eight backends, of which one in 64 is slow, and waits for their replies under a deadline.
void ServeRequest(int number) {
  constexpr int kBackends = 8;
  struct Replies {
    runtime::Mutex mutex;
    runtime::Condition complete;
    int count = 0;
  } replies;
  struct Call {
    void operator()() const {
      Compute(1000, number);
      if (number % 64 == 0) runtime::Sleep(200);
      const Lock lock(replies->mutex);
      if (++replies->count == kBackends) replies->complete.notify_one();
    }
    Replies* replies;
    int number;
    runtime::Task task;
  };
  std::array<Call, kBackends> calls{};
  for (int i = 0; i < kBackends; ++i) {
    calls[i].replies = &replies;
    calls[i].number = number * kBackends + i;
    Launch(&calls[i].task, &calls[i]);
  }
  Lock lock(replies.mutex);
  replies.complete.wait_for(lock, std::chrono::milliseconds(500),
                            [&] { return replies.count == kBackends; });
  lock.unlock();
  for (Call& call : calls) call.task.Join();
}

void Requests() {
  constexpr int kClients = 64;
  constexpr int kEach = 500;
  std::vector<double> latencies(size_t{kClients} * kEach, 1);
  Report("time", TimeTasks(kClients, int64_t{kClients} * kEach, [&](int me) {
           for (int i = 0; i < kEach; ++i) {
             const double start = Now();
             ServeRequest(me + i);
             latencies[me * kEach + i] = Now() - start;
           }
         }));
  Report("p99", Quantile(latencies, 0.99));
}

// Lopsided, and with one leaf in sixteen a hundred times as heavy as the rest.
struct Subtree {
  void operator()() {
    if (height < 2) {
      Compute(Compute(2, path) >> 60 == 0 ? 1000 : 10, path);
      return;
    }
    std::array<Subtree, 2> children{{{height - 1, path * 2, 1}, {height - 2, path * 2 + 1, 1}}};
    std::array<runtime::Task, 2> tasks;
    for (int i = 0; i < 2; ++i) Launch(&tasks[i], &children[i]);
    for (runtime::Task& task : tasks) task.Join();
    nodes += children[0].nodes + children[1].nodes;
  }
  int height;
  uint64_t path;
  int64_t nodes;
};

void UnevenTree() {
  constexpr int64_t kNodes = 1664079;
  Subtree root{29, 1, 1};
  Report("time", TimeTasks(1, kNodes, [&](int) { root(); }));
  Check(root.nodes == kNodes);
}

#ifndef ON_BOOST_FIBER  // It has no read-write lock.
// One operation in a thousand writes. Each task yields now and then, as between requests.
void ReadMostly() {
  constexpr int kTasks = 32;
  constexpr int kEach = 200000;
  constexpr int kSampleEvery = 97;
  bthread::RWLock rwlock;
  std::array<uint64_t, 64> table{};
  std::vector<double> latencies(size_t{kTasks} * (kEach / kSampleEvery), 1);
  Report("time", TimeTasks(kTasks, int64_t{kTasks} * kEach, [&](int me) {
           for (int i = 1; i <= kEach; ++i) {
             const bool sampled = i % kSampleEvery == 0;
             const double start = sampled ? Now() : 0;
             if (i % 1000 == me) {
               const std::unique_lock<bthread::RWLock> lock(rwlock);
               ++table[i % table.size()];
             } else {
               const std::shared_lock<bthread::RWLock> lock(rwlock);
               Compute(16, table[i % table.size()]);
             }
             if (!sampled) continue;
             latencies[me * (kEach / kSampleEvery) + i / kSampleEvery - 1] = Now() - start;
             runtime::Yield();
           }
         }));
  Report("p99", Quantile(latencies, 0.99));
}
#endif

}  // namespace

Workloads Mixes() {
  return {
      {"pipeline", Pipeline},
      {"requests", Requests},
      {"uneven_tree", UnevenTree},
#ifndef ON_BOOST_FIBER
      {"read_mostly", ReadMostly},
#endif
  };
}
