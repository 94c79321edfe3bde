// Checks the scheduler's promises (docs/architecture.md) throughout a run, from outside: it knows
// what could run and what each CPU is doing, and nothing of queues or policy.
//
// Time during which the machine holds up a thread, by freezing it or by giving it no CPU, is not
// counted against the scheduler.
#pragma once

#include <array>
#include <deque>
#include <map>
#include <set>
#include <string>
#include <unordered_map>
#include <vector>

#include "machine.h"

namespace bthread::sim {

inline constexpr int kPromises = 6;

class Referee {
  using Task = const internal::TaskMeta*;

 public:
  Referee(Machine* machine, int most_workers);
  static Referee* Get() { return instance_; }

  // Every Machine::kSamplePeriod.
  void Sample();

  // ---- From the library ----

  void OnWorkerStart(int tag);
  void OnWorkerStop();
  void OnRunnable(Task task);
  void OnRunning(Task task);
  void OnWakeCall() { Log("wakes a thread", nullptr); }

  // ---- From the workload, about the calling bthread ----

  // It is about to wait for that long, or for that descriptor.
  void OnSleep(Nanos length);
  void OnReceive(int fd);
  void OnReceived(int fd);
  void OnBlockInKernel();

  // From any thread.
  void OnReadable(int fd);
  void Complain(int promise, const std::string& text);

  // ---- Results ----

  // From being runnable, or due, to running.
  std::vector<Nanos>& delays() { return delays_; }
  // By promise, from 1: the first violation with the events before it, or nothing. Entry 0 is for
  // a workload that went wrong in some other way.
  const std::array<std::string, kPromises + 1>& violations() const { return violations_; }

 private:
  struct Worker {
    int tag;
    Task task = nullptr;
    Nanos since;  // When it took that task, or had none.
    int calls_in_turn = 0;
    Nanos sleep = 0;  // That the task is about to begin.
  };

  // A task that could run, or will at a known time.
  struct Wait {
    Nanos since;
    int tag;
    const char* cause;
    Nanos queued_at = internal::kNever;
    bool in_order = false;  // It is not a worker's own start, which newer ones may overtake.
    bool for_lock = false;
  };

  struct Event {
    Nanos time;
    int thread;
    const char* what;
    Task task;
  };

  // What the pool looked like in one sample period.
  struct Period {
    Nanos held_up = 0;  // In all, up to and including it.
    int most_queued = 0;
    int most_queued_for_locks = 0;
  };

  Worker* CallingWorker();
  void Log(const char* what, Task task);
  Wait& BeginWait(Task task, Nanos since, const char* cause);
  void EndWait(Task task);
  void CheckIdleCpus(int tag, Nanos cpu_free_since);
  void CheckRound(Task task, const Wait& wait);
  void Blame(int promise, Task task, const Wait& wait, const char* fault, Nanos limit);

  Period PeriodsSince(Nanos time) const;
  Nanos LongestTurn() const;

  static inline Referee* instance_ = nullptr;

  Machine* const machine_;
  const int most_workers_;
  const Nanos began_;

  std::map<int, Worker> workers_;      // By thread.
  std::vector<Nanos> cpu_free_since_;  // Since when it has run nothing but a worker's loop.
  Nanos unnoticed_until_ = 0;
  Nanos held_up_at_ = 0;
  Nanos longest_turn_ = 0;

  std::unordered_map<Task, Wait> waits_;
  std::map<int, std::set<std::pair<Nanos, Task>>> waits_by_tag_;
  std::map<int, Task> receivers_;  // By descriptor.
  int queued_ = 0;
  int queued_for_locks_ = 0;

  std::vector<Period> periods_{1};
  std::deque<Event> events_;
  std::vector<Nanos> delays_;
  std::array<std::string, kPromises + 1> violations_;
};

}  // namespace bthread::sim
