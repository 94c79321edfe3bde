// The thread that steps in when workers cannot help themselves, and gives memory back. It ticks
// while anything is happening, and otherwise sleeps until a worker wakes or switches.
#pragma once

#include <pthread.h>

#include <vector>

#include "base/atomic.h"
#include "base/clock.h"

namespace bthread::internal {

class PoolWatch;
class WorkerPool;

class Monitor {
 public:
  explicit Monitor(const std::vector<WorkerPool*>* pools) : pools_(pools) {}

  // If there is no thread to be had, the runtime does without.
  void Start();
  void Stop();

  // For a worker that has just joined the awake set, and fenced. It pairs with the fence in Doze().
  static void NoteActivity() {
    if (state_.load(memory_order_relaxed) == kDormant) Rouse();
  }

  // Asks for a round of housekeeping soon, even if no bthread runs. Any thread may call it, before
  // or after the runtime has started.
  static void RequestHousekeeping();

  static void ResetAfterFork();

 private:
  enum : uint32_t { kTicking, kDormant, kStopping };

  static void Rouse();
  void Run();
  bool Tick(Nanos now);
  bool Doze(Nanos deadline);
  bool AnyWorkerAwake() const;
  Nanos UntilConcern(Nanos deadline) const;
  static void SleepWhileDormant(Nanos deadline);
  bool KeepHouse(Nanos now);

  static inline Atomic<uint32_t> state_{kTicking};
  static inline Atomic<bool> housekeeping_wanted_{false};

  const std::vector<WorkerPool*>* pools_;
  std::vector<PoolWatch*> watches_;
  pthread_t thread_{};
  bool running_ = false;
};

}  // namespace bthread::internal
