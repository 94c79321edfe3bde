// Patterns from real programs. Each grows with the number of CPUs.

#include <bthread/execution_queue.h>
#include <bthread/rwlock.h>

#include <array>
#include <mutex>

#include "tasks.h"

namespace bthread::sim {
namespace {

// Measures `count` tasks that each repeat a step.
void Repeat(int count, int times, const std::function<void(int)>& step) {
  BeginMeasuring();
  RunTasks(count, [&](int me) {
    for (int i = 0; i < times; ++i) step(me);
  });
  EndMeasuring(int64_t{count} * times);
}

// ---- Fork and join ----

// A tree of that many tasks of 5 us, with up to four children each.
void Grow(int64_t tasks) {
  Compute(5 * kMicrosecond);
  std::vector<bthread_t> children;
  for (int64_t left = tasks - 1, ways = 4; left > 0; --ways) {
    const int64_t share = (left + ways - 1) / ways;
    children.push_back(Start([share] { Grow(share); }));
    left -= share;
  }
  Join(children);
}

void Tree() {
  const int64_t tasks = int64_t{1000} * Cpus();
  BeginMeasuring();
  Join(Start([tasks] { Grow(tasks); }));
  EndMeasuring(tasks);
}

// One parent starts rounds of 20 us tasks.
void FanOut() {
  constexpr int kRounds = 10;
  const int width = 16 * Cpus();
  BeginMeasuring();
  Join(Start([width] {
    for (int round = 0; round < kRounds; ++round) {
      Join(StartMany(width, [](int /*me*/) { Compute(20 * kMicrosecond); }));
    }
  }));
  EndMeasuring(int64_t{kRounds} * width);
}

// Rounds of tasks that are too small to be worth moving, and so cannot be sped up.
void TinyTasks() {
  constexpr int kRounds = 2000;
  BeginMeasuring();
  Join(Start([] {
    for (int round = 0; round < kRounds; ++round) {
      Join(StartMany(round < kRounds / 2 ? 1 : 9, [](int /*me*/) { Compute(20); }));
    }
  }));
  EndMeasuring(int64_t{5} * kRounds);
}

// An idle pool gets a long task for each CPU.
void Burst() {
  constexpr int kRounds = 4;
  std::vector<Nanos> ramps;
  BeginMeasuring();
  for (int round = 0; round < kRounds; ++round) {
    Settle();
    const Nanos began = Clock();
    std::atomic<Nanos> last_start{0};
    const auto task = [&](int /*me*/) {
      last_start = Clock();
      Compute(kMillisecond);
    };
    round % 2 == 0 ? Join(StartMany(Cpus(), task)) : RunTasks(Cpus(), task);
    ramps.push_back(last_start - began);
  }
  EndMeasuring(int64_t{kRounds} * Cpus());
  Expect(1, "every CPU is working after", Quantile(ramps, 1), 300 * kMicrosecond);
}

// ---- Shared state ----

void HotLock() {
  Mutex mutex;
  Repeat(4 * Cpus(), 50, [&](int /*me*/) {
    Compute(4 * kMicrosecond);
    const std::lock_guard<Mutex> lock(mutex);
    Compute(200);
  });
}

// One use in a hundred writes.
void ReadMostly() {
  RWLock rwlock;
  Repeat(4 * Cpus(), 100, [&](int /*me*/) {
    Compute(kMicrosecond);
    Random(100) == 0 ? rwlock.wrlock() : rwlock.rdlock();
    Compute(200);
    rwlock.unlock();
  });
}

// Producers and consumers around one bounded queue.
void Pipeline() {
  constexpr int kCapacity = 128;
  Mutex mutex;
  std::array<ConditionVariable, 2> may_go;  // For producers, and for consumers.
  int items = 0;
  Repeat(4 * Cpus(), 50, [&](int me) {
    const int consumes = me % 2;
    Compute(2 * kMicrosecond);
    std::unique_lock<Mutex> lock(mutex);
    may_go[consumes].wait(lock, [&] { return items != (consumes != 0 ? 0 : kCapacity); });
    items += consumes != 0 ? -1 : 1;
    may_go[1 - consumes].notify_one();
  });
}

// Every CPU feeds one ExecutionQueue.
void SerialQueue() {
  const auto consume = [](void* /*meta*/, TaskIterator<int>& batch) {
    for (; batch; ++batch) Compute(20);
    return 0;
  };
  ExecutionQueueId<int> queue{};
  execution_queue_start<int>(&queue, nullptr, consume, nullptr);
  Repeat(Cpus(), 100, [&](int me) {
    Compute(5 * kMicrosecond);
    execution_queue_execute(queue, me);
  });
  execution_queue_stop(queue);
  execution_queue_join(queue);
}

// ---- Waiting ----

void Sleepers() {
  Repeat(16 * Cpus(), 8, [](int /*me*/) {
    Sleep(100 * kMicrosecond + Random(1500 * kMicrosecond));
    Compute(5 * kMicrosecond);
  });
}

// Calls that hold a worker but leave its CPU idle.
void BlockingCalls() {
  Repeat(std::min(24 * Cpus(), 1000), 1, [](int /*me*/) {
    Compute(20 * kMicrosecond);
    BlockInKernel(8 * kMillisecond);
  });
}

// ---- Servers. Requests arrive at random, however far behind the server is. ----

constexpr Nanos kMeanRequest = 20 * kMicrosecond;

// One request in a hundred is long.
void Serve() { Compute(Random(100) == 0 ? 515 * kMicrosecond : 15 * kMicrosecond); }

// Calls `arrive` from threads outside the pool, at that percentage of what the CPUs could serve,
// and measures the requests that are served once the load has settled.
void Offer(double percent, const std::atomic<int64_t>& served, const Body& arrive) {
  const int sources = 1 + Cpus() / 16;
  const double mean_gap = 100.0 * kMeanRequest * sources / (percent * Cpus());
  const Nanos steady = Clock() + kMillisecond;
  const Nanos end = steady + std::max(3 * kMillisecond, 100 * kMillisecond / Cpus());
  std::atomic<int64_t> offered{0};
  RunOutsideThreads(sources + 1, [&](int me) {
    if (me == sources) {
      WaitUntil(steady);
      const int64_t before = served;
      BeginMeasuring();
      WaitUntil(end);
      return EndMeasuring(served - before);
    }
    for (Nanos next = Clock(); (next += RandomGap(mean_gap)) < end; ++offered) {
      WaitUntil(next);
      arrive();
    }
  });
  while (served != offered) WaitUntil(Clock() + 50 * kMicrosecond);
}

// A task is started for each request.
template <int kPercent>
void Server() {
  std::atomic<int64_t> served{0};
  Offer(kPercent, served, [&] {
    Start([&] {
      Serve();
      ++served;
    });
  });
}

// A task serves each connection.
void Connections() {
  const std::vector<Connection> connections(std::min(6 * Cpus(), 900));
  const auto count = static_cast<int>(connections.size());
  std::atomic<int64_t> served{0};
  std::atomic<bool> closing{false};
  const auto tids = StartMany(count, [&](int me) {
    for (connections[me].Receive(); !closing; connections[me].Receive()) {
      Serve();
      ++served;
    }
  });
  Settle();
  Offer(50, served, [&] { connections[Random(count)].Send(); });
  closing = true;
  for (const Connection& connection : connections) connection.Send();
  Join(tids);
}

// A loop waits in the kernel and hands each event to an urgent start, as brpc's does.
void EventLoop() {
  const Connection events;
  std::atomic<int64_t> served{0};
  std::atomic<bool> closing{false};
  const bthread_attr_t attr = BTHREAD_ATTR_NORMAL | BTHREAD_GLOBAL_PRIORITY;
  const auto handle = [&] {
    Serve();
    ++served;
  };
  const auto loop = [&] {
    for (events.ReceiveInKernel(); !closing; events.ReceiveInKernel()) {
      Start(handle, nullptr, bthread_start_urgent);
    }
  };
  const bthread_t tid = Start(loop, &attr);
  Offer(std::min(30.0, 200.0 / Cpus()), served, [&] { events.Send(); });
  closing = true;
  events.Send();
  Join(tid);
}

// ---- A few small ones at once, as the seed chooses ----

void Stir(int kind, Mutex* mutex, const Connection& connection) {
  const Nanos some = Nanos{100} << Random(12);
  switch (kind) {
    case 0:
      return Grow(1 + Random(int64_t{2} * Cpus()));
    case 1:
      return Join(StartMany(1 + static_cast<int>(Random(Cpus())), [=](int) { Compute(some); }));
    case 2:
      for (int i = 0; i < 300; ++i) Join(Start([] {}));
      return;
    case 3:
      return Sleep(10 * kMicrosecond + 4 * some);
    case 4: {
      const std::lock_guard<Mutex> lock(*mutex);
      return Compute(some / 16);
    }
    case 5:
      return connection.Receive();
    case 6:
      return BlockInKernel(some);
    case 7:
      return Join(Start([=] { Compute(some); }, nullptr, bthread_start_urgent));
    default:
      return ComputeAndYield(some)();
  }
}

void Mix() {
  constexpr int kKinds = 9;
  constexpr int kSteps = 8;
  const auto count = static_cast<int>(1 + Random(std::min(Cpus() + 8, 2 << Random(7))));
  const int64_t kinds = 1 + Random((1 << kKinds) - 1);
  const std::vector<Connection> connections(count);
  Mutex mutex;
  std::atomic<int> running{count};
  BeginMeasuring();
  const auto tids = StartMany(count, [&](int me) {
    for (int step = 0; step < kSteps;) {
      const auto kind = static_cast<int>(Random(kKinds));
      if ((kinds >> kind & 1) == 0) continue;
      Stir(kind, &mutex, connections[me]);
      ++step;
    }
    --running;
  });
  while (running != 0) {
    WaitUntil(Clock() + RandomGap(200.0 * kMicrosecond / count));
    connections[Random(count)].Send();
  }
  Join(tids);
  EndMeasuring(int64_t{count} * kSteps);
}

}  // namespace

std::vector<Workload> Patterns() {
  return {
      {"tree", Tree, true},
      {"fan_out", FanOut, true},
      {"tiny_tasks", TinyTasks, true},
      {"burst", Burst, false},
      {"hot_lock", HotLock, true},
      {"read_mostly", ReadMostly, true},
      {"pipeline", Pipeline, true},
      {"execution_queue", SerialQueue, true},
      {"sleepers", Sleepers, true},
      {"blocking_calls", BlockingCalls, false},
      {"server_30", Server<30>, false},
      {"server_70", Server<70>, false},
      {"server_95", Server<95>, false},
      {"server_overload", Server<110>, true},
      {"connections", Connections, false},
      {"event_loop", EventLoop, false},
      {"mix", Mix, false},
  };
}

}  // namespace bthread::sim
