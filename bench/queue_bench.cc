// Callback timers and ExecutionQueues, each beside what a pthread program would use in its place.

#include <bthread/execution_queue.h>
#include <bthread/unstable.h>

#include <condition_variable>
#include <map>
#include <mutex>
#include <thread>
#include <vector>

#include "bench_support.h"

namespace bthread::bench {
namespace {

void Nothing(void* /*arg*/) {}

template <typename Threads>
class Timers;

template <>
class Timers<Bthreads> {
 public:
  using Id = bthread_timer_t;

  static Id Arm(const timespec& when) {
    Id id = 0;
    Require(bthread_timer_add(&id, when, Nothing, nullptr) == 0);
    return id;
  }
  static void Cancel(Id id) { Require(bthread_timer_del(id) == 0); }
};

// An ordered map under a mutex. It is spared the thread that would serve it.
template <>
class Timers<Pthreads> {
  using Map = std::multimap<std::pair<time_t, int64_t>, void (*)(void*)>;

 public:
  using Id = Map::iterator;

  Id Arm(const timespec& when) {
    const std::lock_guard<std::mutex> lock(mutex_);
    return map_.emplace(std::pair{when.tv_sec, when.tv_nsec}, Nothing);
  }
  void Cancel(Id id) {
    const std::lock_guard<std::mutex> lock(mutex_);
    map_.erase(id);
  }

 private:
  std::mutex mutex_;
  Map map_;
};

// Requests with deadlines an hour or so away: each cancels the oldest timer and arms a new one.
// The arguments are the number pending and the number of threads.
template <typename Threads>
void TimerArmAndCancel(benchmark::State& state) {
  const auto threads = static_cast<int>(state.range(1));
  const time_t base = time(nullptr) + 3600;
  const auto deadline = [base](int64_t n) {
    return timespec{base + n % 61, n * 7919 % 1000000000};
  };
  Timers<Threads> timers;
  std::vector<std::vector<typename Timers<Threads>::Id>> pending(threads);
  Together<Threads>(threads, [&](int me) {
    for (int64_t n = 0; n < state.range(0) / threads; ++n) {
      pending[me].push_back(timers.Arm(deadline(n)));
    }
  });
  MeasureTogether<Threads>(state, threads, [&](int me, int64_t rounds) {
    auto oldest = pending[me].begin();
    for (int64_t n = 0; n < rounds; ++n) {
      timers.Cancel(*oldest);
      *oldest = timers.Arm(deadline(n));
      if (++oldest == pending[me].end()) oldest = pending[me].begin();
    }
  });
  for (const auto& ids : pending) {
    for (const auto& id : ids) timers.Cancel(id);
  }
}
BTHREAD_BENCHMARK_BOTH(TimerArmAndCancel, ->ArgNames({"pending", "threads"})
                                              ->ArgsProduct({{1000, 32000, 1000000}, {1, 4}}));

// Adds up the numbers sent to it. Its destructor waits for the last.
template <typename Threads>
class Adder;

template <>
class Adder<Bthreads> {
 public:
  explicit Adder(int64_t* sum, bool resident = false) {
    ExecutionQueueOptions options;
    options.use_pthread = resident;
    const auto add = [](void* total, TaskIterator<int64_t>& tasks) {
      for (; tasks; ++tasks) *static_cast<int64_t*>(total) += *tasks;
      return 0;
    };
    Require(execution_queue_start(&id_, &options, add, sum) == 0);
  }
  ~Adder() { Require(execution_queue_stop(id_) == 0 && execution_queue_join(id_) == 0); }

  void Send(int64_t number, const TaskOptions* options = nullptr) {
    Require(execution_queue_execute(id_, number, options) == 0);
  }

 private:
  ExecutionQueueId<int64_t> id_{0};
};

// A vector under a mutex, which a thread swaps out whole.
template <>
class Adder<Pthreads> {
 public:
  explicit Adder(int64_t* sum) : thread_([this, sum] { Consume(sum); }) {}
  ~Adder() {
    Send(kLast);
    thread_.join();
  }

  void Send(int64_t number) {
    std::unique_lock<std::mutex> lock(mutex_);
    waiting_.push_back(number);
    const bool first = waiting_.size() == 1;
    lock.unlock();
    if (first) arrived_.notify_one();
  }

 private:
  static constexpr int64_t kLast = 0;

  void Consume(int64_t* sum) {
    for (std::vector<int64_t> batch; batch.empty() || batch.back() != kLast;) {
      batch.clear();
      std::unique_lock<std::mutex> lock(mutex_);
      arrived_.wait(lock, [this] { return !waiting_.empty(); });
      batch.swap(waiting_);
      lock.unlock();
      for (const int64_t number : batch) *sum += number;
    }
  }

  std::mutex mutex_;
  std::condition_variable arrived_;
  std::vector<int64_t> waiting_;
  std::thread thread_;
};

// Times each task from its sending to the end of the last. Producers yield now and then, as they
// would between requests.
template <typename Threads, typename Consumer, typename... Options>
void MeasureAdder(benchmark::State& state, Options... options) {
  const auto producers = static_cast<int>(state.range(0));
  const int64_t rounds = (static_cast<int64_t>(state.max_iterations) + producers - 1) / producers;
  while (state.KeepRunningBatch(rounds * producers)) {
    int64_t sum = 0;
    {
      Consumer adder(&sum, options...);
      Together<Threads>(producers, [&](int /*me*/) {
        for (int64_t n = 1; n <= rounds; ++n) {
          adder.Send(1);
          if (n % 1024 == 0) Threads::Yield();
        }
      });
    }
    Require(sum == rounds * producers);
  }
}

template <typename Threads>
void QueueTask(benchmark::State& state) {
  MeasureAdder<Threads, Adder<Threads>>(state);
}
BTHREAD_BENCHMARK_BOTH(QueueTask, ->ArgName("producers")->Arg(1)->Arg(4)->Arg(64));

void QueueTaskToResidentThread(benchmark::State& state) {
  MeasureAdder<Pthreads, Adder<Bthreads>>(state, true);
}
BENCHMARK(QueueTaskToResidentThread)->UseRealTime()->ArgName("producers")->Arg(1)->Arg(4);

void QueueTaskInPlace(benchmark::State& state) {
  int64_t sum = 0;
  Adder<Bthreads> adder(&sum);
  while (state.KeepRunning()) adder.Send(1, &TASK_OPTIONS_INPLACE);
}
BENCHMARK(QueueTaskInPlace)->UseRealTime();

}  // namespace
}  // namespace bthread::bench
