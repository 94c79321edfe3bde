// One kind of operation each.

#include <mutex>

#include "harness.h"

namespace {

void StartAndJoin() {
  constexpr int kRounds = 1000000;
  int ran = 0;
  auto child = [&] { ++ran; };
  Report("time", TimeTasks(1, kRounds, [&](int) {
           for (int i = 0; i < kRounds; ++i) {
             runtime::Task task;
             Launch(&task, &child);
             task.Join();
           }
         }));
  Check(ran == kRounds);
}

void WideFanOut() {
  constexpr int kRounds = 2000;
  constexpr int kWidth = 500;
  Report("time", TimeTasks(1, int64_t{kRounds} * kWidth, [](int) {
           for (int i = 0; i < kRounds; ++i) TimeTasks(kWidth, 1, [](int me) { Compute(1, me); });
         }));
}

void Yield() {
  constexpr int kTasks = 32;
  constexpr int kRounds = 100000;
  Report("time", TimeTasks(kTasks, int64_t{kTasks} * kRounds, [](int) {
           for (int i = 0; i < kRounds; ++i) runtime::Yield();
         }));
}

void ConditionRoundTrip() {
  constexpr int kRounds = 500000;
  runtime::Mutex mutex;
  runtime::Condition changed;
  int holder = 0;
  Report("time", TimeTasks(2, kRounds, [&](int me) {
           for (int i = 0; i < kRounds; ++i) {
             std::unique_lock<runtime::Mutex> lock(mutex);
             changed.wait(lock, [&] { return holder == me; });
             holder = 1 - me;
             changed.notify_one();
           }
         }));
}

template <int kTasks, int kWork>
void Locking() {
  constexpr int kRounds = 4000000 / kTasks;
  runtime::Mutex mutex;
  int total = 0;
  Report("time", TimeTasks(kTasks, int64_t{kTasks} * kRounds, [&](int me) {
           uint64_t value = me;
           for (int i = 0; i < kRounds; ++i) {
             value = Compute(kWork, value);
             const std::lock_guard<runtime::Mutex> lock(mutex);
             ++total;
           }
         }));
  Check(total == kTasks * kRounds);
}

void ForkAndJoin() {
  constexpr int kRounds = 3000;
  auto half = [] { BusyFor(40e3); };
  Report("time", TimeTasks(1, kRounds, [&](int) {
           for (int i = 0; i < kRounds; ++i) {
             runtime::Task task;
             Launch(&task, &half);
             half();
             task.Join();
           }
         }));
}

void ParallelLoop() {
  constexpr int kRounds = 3000;
  Report("time", TimeTasks(1, kRounds, [](int) {
           for (int i = 0; i < kRounds; ++i) TimeTasks(50, 1, [](int) { BusyFor(1000); });
         }));
}

void ManySleepers() {
  constexpr int kTasks = 4000;
  constexpr int kRounds = 100;
  const double before = ProcessCpuTime();
  TimeTasks(kTasks, 1, [](int) {
    for (int i = 0; i < kRounds; ++i) runtime::Sleep(10000);
  });
  Report("cpu", (ProcessCpuTime() - before) / (kTasks * kRounds));
}

// Sleeps of 5 to 15 ms, which seldom end together.
void ScatteredSleepers() {
  constexpr int kTasks = 2000;
  constexpr int kRounds = 50;
  std::vector<double> overshoots(size_t{kTasks} * kRounds, 1);
  const double before = ProcessCpuTime();
  TimeTasks(kTasks, 1, [&](int me) {
    for (int i = me * kRounds; i < (me + 1) * kRounds; ++i) {
      const int micros = 5000 + i * 7919 % 10000;
      const double due = Now() + micros * 1e3;
      runtime::Sleep(micros);
      overshoots[i] = Now() - due;
    }
  });
  Report("cpu", (ProcessCpuTime() - before) / (kTasks * kRounds));
  Report("p99", Quantile(overshoots, 0.99));
}

void SleepOvershoot() {
  std::vector<double> overshoots(600);
  TimeTasks(1, 1, [&](int) {
    for (double& overshoot : overshoots) {
      const double due = Now() + 300e3;
      runtime::Sleep(300);
      overshoot = Now() - due;
    }
  });
  Report("p50", Quantile(overshoots, 0.5));
  Report("p99", Quantile(overshoots, 0.99));
}

}  // namespace

Workloads SingleOperations() {
  return {
      {"start_join", StartAndJoin},
      {"wide_fan_out", WideFanOut},
      {"yield", Yield},
      {"condition", ConditionRoundTrip},
      {"free_mutex", Locking<1, 0>},
      {"contended_mutex", Locking<32, 16>},
      {"fork_join", ForkAndJoin},
      {"parallel_loop", ParallelLoop},
      {"sleepers", ManySleepers},
      {"scattered_sleepers", ScatteredSleepers},
      {"overshoot", SleepOvershoot},
  };
}
