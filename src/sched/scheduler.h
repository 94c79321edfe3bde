// What the workers of one pool share: their parking lot, the queues for work from outside, and the
// seat in the descriptor poller.
#pragma once

#include <array>
#include <cstdint>

#include "base/atomic.h"
#include "sched/parking_lot.h"
#include "sched/worker_set.h"
#include "sched/worker_state.h"

namespace bthread::internal {

inline constexpr int kMaxTags = 64;

class Scheduler {
 public:
  Scheduler(int tag, int cpus);

  // That of a tag which has a bthread.
  static Scheduler* Of(int tag) { return by_tag_[tag]; }

  int tag() const { return tag_; }
  int cpus() const { return cpus_; }
  ParkingLot& lot() { return lot_; }

  // ---- Workers ----

  // Every index below this has a worker, which may have retired. Acquire: pairs with Add().
  int worker_count() const { return worker_count_.load(memory_order_acquire); }
  WorkerState* worker(int index) const { return static_cast<WorkerState*>(lot_.member(index)); }
  // From one thread at a time. Its index must be worker_count().
  void Add(WorkerState* worker);

  // The workers that may hold something for others to do: tasks, timers or descriptor waits. A
  // search looks at no others, so its cost follows the work and not the size of the pool.
  WorkerSet& holders() { return holders_; }
  template <typename Predicate>
  void VisitHoldersUntil(uint32_t seed, Predicate done) const {
    holders_.Find(seed, [&](int index) { return done(worker(index)); });
  }

  // A worker's last step. Its timers stay where they are, for others to fire.
  void Retire(WorkerState* worker);

  // Whether as many workers other than `self` are brisk as there are CPUs.
  bool CpusAreBusyWithout(const WorkerState* self, Nanos now) const;

  // ---- Work from outside the pool ----

  // Queues a task for any worker, and announces it.
  void Submit(TaskMeta* task);
  // The same without the announcement.
  void Inject(TaskMeta* task);
  // Queues a parked task where it belongs, from any thread.
  static void SendHome(TaskMeta* task);
  // The same for several, from a thread that sleeps next. There is one announcement: a worker that
  // was woken for the first could overtake the caller, run dry and have to be woken again.
  static void SendHome(TaskList tasks);
  // Moves all that a worker has queued to the inject queues, without announcing it.
  void TakeOverTasksOf(WorkerState* worker);

  // One worker's share of some inject queue, but no more than that many unstarted tasks.
  TaskList TakeInjected(uint32_t seed, int64_t most_unstarted, Nanos now);
  int64_t injected() const;

  template <typename Visitor>
  void PeekInjected(Visitor visit) {
    for (RemoteTaskQueue& queue : inject_queues_) queue.Peek(visit);
  }

  // ---- The poller ----
  //
  // Once it is open, one idle worker at a time sleeps in it. While that seat is empty, the poller
  // needs a look now and then like anything else.

  void NotePollerOpen();
  // Acquire: pairs with NotePollerOpen().
  bool PollerIsUnattended() const { return seat_.load(memory_order_acquire) == Seat::kEmpty; }
  // Only a searcher may take or leave the seat.
  bool TryTakePollerSeat();
  void LeavePollerSeat();

  // ---- Looking around ----

  // When an idle worker must next look at anything in the pool.
  Nanos NextLook(Nanos now) const;

  // About how many tasks are there to be taken, from a sample of the workers that have some.
  int64_t EstimateWaiting(WorkerState* self, int sample, uint32_t seed, Nanos now) const;

  // When some worker last went round the others for what was overdue: see Thief::Sweep().
  Relaxed<Nanos>& last_sweep() { return last_sweep_; }

 private:
  enum class Seat : uint8_t { kNoPoller, kEmpty, kTaken };
  struct alignas(kCacheLine) InjectQueue : RemoteTaskQueue {
    // Hints, for how fast it is being served.
    Relaxed<Nanos> last_take;
    Relaxed<Nanos> mean_gap;
  };
  static constexpr int kMaxInjectQueues = 16;

  InjectQueue& InjectQueueOfCaller();

  static inline std::array<Scheduler*, kMaxTags> by_tag_{};

  ParkingLot lot_;
  // Several, so that submitters on a large machine do not all want one line.
  std::array<InjectQueue, kMaxInjectQueues> inject_queues_;
  WorkerSet holders_;
  alignas(kCacheLine) Relaxed<Nanos> last_sweep_;
  alignas(kCacheLine) Atomic<Seat> seat_{Seat::kNoPoller};

  alignas(kCacheLine) const int tag_;
  const int cpus_;
  const int inject_queue_count_;
  Atomic<int> worker_count_{0};
};

}  // namespace bthread::internal
