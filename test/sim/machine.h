// Simulated CPUs, threads and time.
//
// Every simulated thread is a fiber on the one real thread, and has its own clock. The thread whose
// clock is earliest runs next, so a run depends on nothing but its seed. A thread that wakes takes
// an idle CPU or preempts the longest-running thread, and those that then wait get time slices.
#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <memory>
#include <queue>
#include <random>
#include <tuple>
#include <vector>

#include "costs.h"

namespace bthread::sim {

inline constexpr int kMaxCpus = 256;
inline constexpr int kMaxOutsideThreads = 64;

// What CPU time is spent on.
enum class Account { kWork, kLibrary, kSearching, kKernel, kCount };

struct Thread {
  enum class State { kRunning, kWaitingForCpu, kWaking, kBlocked, kEnded };

  int id = 0;
  bool outside = false;  // It has a CPU of its own, beyond those that the library may use.
  State state = State::kWaking;
  int cpu = -1;
  Nanos clock = 0;
  Account account = Account::kLibrary;  // For what is neither declared work nor a system call.
  Nanos stores_done_at = 0;             // When its store buffer will have drained.

  // The rest is the Machine's.
  std::function<void()> body;
  void* context = nullptr;
  std::vector<char> thread_locals;
  int saved_errno = 0;
  uint64_t epoch = 0;  // Events from an earlier epoch are void.
  Nanos on_cpu_since = 0;
  Nanos unfinished = 0;  // What a preempted thread has left of its last charge.
  const void* channel = nullptr;
  bool timed_out = false;
};

class Machine {
 public:
  static constexpr Nanos kSamplePeriod = 10000;

  // With `stalls`, threads now and then freeze at a random atomic operation, as under a hypervisor.
  Machine(int cpus, uint64_t seed, bool stalls);

  // Null before Run(). Code that runs then, or between threads, is charged nothing.
  static Machine* Get() { return instance_; }
  static Thread* Self() { return self_; }

  // Runs `main` on an outside thread, and `sample` every kSamplePeriod. False if `main` has not
  // returned within the time limit.
  bool Run(const std::function<void()>& main, const std::function<void()>& sample, Nanos limit);

  int cpus() const { return cpus_; }
  Nanos now() const { return self_ != nullptr ? self_->clock : now_; }
  uint64_t Random(uint64_t count) { return random_() % count; }
  Thread* thread(size_t id) const { return threads_[id].get(); }
  const Thread* occupant(int cpu) const { return occupants_[cpu]; }
  // Whether some thread that could run is frozen or has no CPU.
  bool HoldsUpAThread() const { return now() < stalled_until_ || !waiting_for_cpu_.empty(); }

  Nanos spent(Account account) const { return spent_[static_cast<size_t>(account)]; }
  uint64_t system_calls() const { return system_calls_; }

  // ---- For the running thread ----

  Thread* Start(std::function<void()> body, bool outside);
  void Join(Thread* thread);

  // Takes CPU time. Other threads may run meanwhile.
  void Spend(Nanos time) { Spend(time, self_->account); }
  void Spend(Nanos time, Account account) {
    spent_[static_cast<size_t>(account)] += time;
    self_->clock += time;
    if (self_->clock > next_event_ + kLookahead) CatchUp();
  }
  void SystemCall(Nanos time = kSystemCall);
  // Lets every thread with an earlier clock run.
  void CatchUp();
  void MaybeStall();

  // Sleeps on a channel unless `ready`, which is asked at the last moment. False at the deadline.
  bool Block(const void* channel, Nanos deadline, const std::function<bool()>& ready = nullptr);
  // Wakes up to `count` threads, the longest sleepers first, and pays for it.
  void Wake(const void* channel, int count);
  // Lets time pass on an outside thread, at no cost and with no delay.
  void IdleUntil(Nanos time);
  void YieldCpu();

  // For real locks that no other simulated thread may find held.
  void RunUninterrupted(const std::function<void()>& action);

 private:
  // How far ahead of the others a thread may run while it stays within its own cache. This saves
  // most switches between fibers, and shifts no event by more than a line transfer or two.
  static constexpr Nanos kLookahead = 150;

  struct Event {
    Nanos time;
    uint64_t order;
    Thread* thread;  // Null for a sample.
    uint64_t epoch;
    bool operator<(const Event& other) const {
      return std::tie(time, order) > std::tie(other.time, other.order);
    }
  };

  void Schedule(Thread* thread, Nanos time);
  void Handle(Thread* thread);
  void Resume(Thread* thread);
  void Suspend();
  void BeginWaking(Thread* thread);
  void FindCpu(Thread* thread);
  void Occupy(int cpu, Thread* thread);
  void Preempt(int cpu);
  void Vacate(int cpu);
  void EndTimeSlices();

  static inline Machine* instance_ = nullptr;
  static inline Thread* self_ = nullptr;

  const int cpus_;
  std::mt19937_64 random_;
  Nanos now_ = internal::kSecond;
  Nanos next_event_ = 0;
  uint64_t events_made_ = 0;
  std::priority_queue<Event> events_;
  void* own_context_ = nullptr;
  bool uninterrupted_ = false;

  std::vector<std::unique_ptr<Thread>> threads_;
  std::vector<Thread*> occupants_;  // By CPU, those of outside threads included.
  std::queue<Thread*> waiting_for_cpu_;
  std::vector<Thread*> blocked_;

  Nanos next_stall_;
  Nanos stalled_until_ = 0;
  std::array<Nanos, static_cast<size_t>(Account::kCount)> spent_{};
  uint64_t system_calls_ = 0;
};

}  // namespace bthread::sim
