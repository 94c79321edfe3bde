// Sleeping and waking: no task is left waiting beside a sleeper.
//
// ParkingLot, WorkerSet, PollerSeat and RunQueues are the library's. Pool calls them in the order
// that Searcher, Rest and WorkerPool do, with their heuristics replaced by chance. There is no
// monitor, and a worker never comes back from a task, so any lost wake-up is a deadlock.

#include <array>
#include <optional>

#include "base/platform.h"
#include "checker.h"
#include "sched/parking_lot.h"
#include "sched/poller_seat.h"
#include "sched/run_queues.h"
#include "sched/worker_set.h"

namespace bthread::model {
namespace {

using namespace internal;

// The kernel's side of the descriptor poller.
constexpr uint32_t kInterrupted = 1;
constexpr uint32_t kDescriptorReady = 2;
Atomic<uint32_t> g_poller_events{0};
Relaxed<bool> g_watching;

void PostToPoller(uint32_t event) {
  g_poller_events.fetch_or(event, memory_order_relaxed);
  FutexWake(&g_poller_events);
}

struct Worker : Sleeper {
  explicit Worker(int its_index) : index(its_index) { queues.Init(2); }

  const int index;
  RunQueues queues;
  Relaxed<bool> dismissed;
  int caches = 0;
};

class Pool : public Model {
 protected:
  // Workers from 0 search for `tasks` tasks. The last thread is for the model's own use.
  static constexpr int kBusy = kThreads - 1;

  Pool(int workers, int tasks) : searchers_(workers), task_count_(tasks), tasks_left_(tasks) {
    for (int index = 0; index < workers; ++index) Hire(index);
  }

  void Run(int thread) override {
    if (thread < searchers_) Work(worker(thread));
    if (thread == kBusy) Act();
  }
  void Finish() override { Require(tasks_left_.get() == 0, "a task was lost"); }
  virtual void Act() = 0;

  Worker* worker(int index) { return &*workers_[index]; }
  int searchers() const { return searchers_; }
  int task_count() const { return task_count_; }
  ParkingLot& lot() { return lot_; }

  Worker* Hire(int index) {
    Worker* hired = &workers_[index].emplace(index);
    awake_.Extend(index);
    ParkingLot::Enlist(hired);
    awake_.Add(index);
    return hired;
  }

  void Dismiss(Worker* target) {
    target->dismissed.set(true);
    lot_.Deliver(target);
  }

  TaskMeta* NewTask(int index) {
    tasks_[index].arg = this;
    tasks_[index].context.store(TaskMeta::kUnstarted, memory_order_relaxed);
    return &tasks_[index];
  }

  void Submit(Worker* target, TaskMeta* task) {
    target->queues.remote().Push(task);
    Deliver(target);
  }

  template <typename Predicate>
  Worker* FindAwake(Predicate accept) {
    const int index = awake_.Find(Choose(kThreads), [&](int i) { return accept(worker(i)); });
    return index < 0 ? nullptr : worker(index);
  }

  void Work(Worker* self) {
    TaskMeta* task = TakeOwn(self);
    if (task == nullptr) {
      lot_.BeginSearch();
      while (!self->dismissed.get() && (task = Search(self)) == nullptr) {
        if (!Nap(self)) Sleep(self);
      }
      if (lot_.EndSearch() && AnyWorkInSight()) lot_.NotifyFenced();
    } else if (self->queues.stealable_size() != 0) {
      lot_.Notify();
    }
    task != nullptr ? RunTask(task) : Retire(self);
  }

  // A nap ends by itself, which would hide a Deliver() that failed to end it.
  bool naps_end_ = true;

 private:
  static TaskMeta* TakeOwn(Worker* self) {
    self->queues.Refill();
    TaskMeta* task = self->queues.TakeLocal();
    return task != nullptr ? task : self->queues.pinned().Pop();
  }

  TaskMeta* Search(Worker* self) {
    if (TaskMeta* task = TakeOwn(self)) return task;
    if (Choose(2) == 0) return nullptr;  // A thief may leave work to its owner.
    FindAwake([self](Worker* victim) {
      return victim != self && (self->queues.StealRemote(&victim->queues) != 0 ||
                                self->queues.StealLocal(&victim->queues) != 0);
    });
    return self->queues.TakeLocal();
  }

  bool AnyWorkInSight() {
    return PollerSeat::WantsSitter() ||
           FindAwake([](Worker* other) { return other->queues.stealable_size() != 0; }) != nullptr;
  }

  bool Nap(Worker* self) {
    if (Choose(4) != 0 || !lot_.PrepareToNap(self)) return false;
    if (!self->queues.has_mail()) {
      awake_.Remove(self->index);
      ParkingLot::Block(self, naps_end_ ? kSecond : kNever);
      awake_.Add(self->index);
    }
    lot_.EndNap(self);
    return true;
  }

  void Sleep(Worker* self) {
    if (self->queues.local_size() != 0) return;
    const bool in_poller = PollerSeat::TryTake();
    awake_.Remove(self->index);
    const bool last = lot_.PrepareToSleep(self, in_poller);
    const bool stay_up =
        self->queues.has_mail() || self->dismissed.get() || (last && AnyWorkInSight());
    if (!stay_up) in_poller ? BlockInPoller() : ParkingLot::Block(self, kNever);
    lot_.Rise(self);
    ++self->caches;
    awake_.Add(self->index);
    if (!in_poller) return;
    if (!stay_up && (poller_buffer_ & kDescriptorReady) != 0) self->queues.PushWoken(NewTask(0));
    PollerSeat::Leave();
  }

  void BlockInPoller() {
    while ((poller_buffer_ = g_poller_events.exchange(0, memory_order_relaxed)) == 0) {
      FutexWait(&g_poller_events, 0);
    }
  }

  void Deliver(Worker* target) {
    const ParkingLot::Delivery delivery = lot_.Deliver(target);
    if (delivery == ParkingLot::Delivery::kWasAwake) lot_.NotifyFenced();
    if (delivery == ParkingLot::Delivery::kRetired && target != worker(0)) {
      LeaveToHeir(target->queues.remote().TakeAll());
    }
  }

  void LeaveToHeir(TaskBatch tasks) {
    if (tasks.size == 0) return;
    worker(0)->queues.remote().PushBack(&tasks);
    Deliver(worker(0));
  }

  void Retire(Worker* self) {
    awake_.Remove(self->index);
    ParkingLot::Retire(self);
    if (self != worker(0)) LeaveToHeir(self->queues.StealAll());
  }

  // The last task ends the execution, by dismissing every worker that has come to its post.
  void RunTask(TaskMeta* task) {
    Require(task->arg == this, "a task ran twice");
    task->arg = nullptr;
    if (tasks_left_.Add(-1) != 0) return;
    for (int index = 0; index < searchers_; ++index) Dismiss(worker(index));
  }

  const int searchers_;
  const int task_count_;
  Tally tasks_left_;
  ParkingLot lot_{[] { PostToPoller(kInterrupted); }};
  WorkerSet awake_;
  uint32_t poller_buffer_ = 0;
  std::array<std::optional<Worker>, kThreads> workers_;
  std::array<TaskMeta, 3> tasks_{};
};

// A worker starts tasks and never comes back for them.
class LocalTasksWakeThieves : public Pool {
 public:
  explicit LocalTasksWakeThieves(int workers = 1 + Choose(3)) : Pool(workers, 1 + Choose(workers)) {
    Hire(kBusy);
  }

  void Act() override {
    for (int i = 0; i < task_count(); ++i) {
      worker(kBusy)->queues.PushFresh(NewTask(i));
      lot().Notify();
    }
  }
};
BTHREAD_MODEL(LocalTasksWakeThieves, 45000);

// One searcher steals two tasks and stops searching, just as the other gives up. They have started,
// since taking a fresh one would fence.
class LeftoversOfAStealFindAWorker : public Pool {
 public:
  LeftoversOfAStealFindAWorker() : Pool(2, 2) {
    Worker* stuck = Hire(kBusy);
    for (int i = 0; i < task_count(); ++i) {
      TaskMeta* task = NewTask(i);
      task->context.store(0, memory_order_relaxed);
      stuck->queues.remote().Push(task);
    }
  }

  void Act() override {}
};
BTHREAD_MODEL(LeftoversOfAStealFindAWorker, 30000);

// A plain thread hands tasks to workers that may be searching, napping, asleep or stuck.
class SubmittedTasksFindAWorker : public Pool {
 public:
  SubmittedTasksFindAWorker() : Pool(2 + Choose(2), 2) { Hire(kBusy); }

  void Act() override {
    Worker* target = worker(Choose(2) == 0 ? kBusy : 0);
    Submit(target, NewTask(0));
    Submit(Choose(2) == 0 ? target : worker(1), NewTask(1));
  }
};
BTHREAD_MODEL(SubmittedTasksFindAWorker, 60000);

// Nobody else may run a pinned task, so its own worker must be woken, even from a nap.
class PinnedTaskWakesItsWorker : public Pool {
 public:
  PinnedTaskWakesItsWorker() : Pool(1, 1) { naps_end_ = false; }

  void Act() override {
    worker(0)->queues.pinned().Push(NewTask(0));
    lot().Deliver(worker(0));
  }
};
BTHREAD_MODEL(PinnedTaskWakesItsWorker, 30000);

class RetiringWorkerStrandsNothing : public Pool {
 public:
  RetiringWorkerStrandsNothing() : Pool(2, 1) {}

  void Run(int thread) override { thread == 2 ? Dismiss(worker(1)) : Pool::Run(thread); }
  void Act() override { Submit(worker(1), NewTask(0)); }
};
BTHREAD_MODEL(RetiringWorkerStrandsNothing, 45000);

// Task 0 waits for a descriptor. Task 1 may take the sitter away, and then another must sit.
class PollerSeatIsNeverLeftEmpty : public Pool {
 public:
  PollerSeatIsNeverLeftEmpty() : Pool(2 + Choose(2), 2) {}

  void Act() override {
    g_watching.set(true);
    FullFence();  // As PollerSeat::RequestSitter().
    if (PollerSeat::WantsSitter()) lot().NotifyFenced();
    Submit(worker(0), NewTask(1));
    Dawdle(40);
    PostToPoller(kDescriptorReady);
  }
};
BTHREAD_MODEL(PollerSeatIsNeverLeftEmpty, 30000);

// The monitor empties the caches of a sleeper that is being woken.
class SleepersCachesAreSafeToFlush : public Pool {
 public:
  SleepersCachesAreSafeToFlush() : Pool(1, 1) {}

  void Run(int thread) override {
    if (thread == 1) lot().WhileAsleep(worker(0), [this] { worker(0)->caches = 0; });
    Pool::Run(thread);
  }
  void Act() override { Submit(worker(0), NewTask(0)); }
};
BTHREAD_MODEL(SleepersCachesAreSafeToFlush, 30000);

// A submitter chooses among workers, as WorkerPool::ChooseTarget() does, while one is being made.
class NewWorkerIsSeenWhole : public Pool {
 public:
  NewWorkerIsSeenWhole() : Pool(1, 1) {}

  void Run(int thread) override {
    if (thread == 2) {
      Dawdle(60);
      lot().Notify();
    }
    if (thread != 1) return Pool::Run(thread);
    Worker* hired = Hire(1);
    lot().BeginSearch();
    lot().PrepareToSleep(hired, Choose(2) == 0);
    Dawdle(60);
    lot().Rise(hired);
    lot().EndSearch();
    lot().Notify();
  }

  void Act() override {
    Sleeper* chosen = FindAwake([](Worker* /*other*/) { return Choose(2) == 0; });
    Dawdle(100);
    if (chosen == nullptr) chosen = lot().NextToWake();
    Submit(chosen != nullptr ? static_cast<Worker*>(chosen) : worker(0), NewTask(0));
  }
};
BTHREAD_MODEL(NewWorkerIsSeenWhole, 15000);

}  // namespace
}  // namespace bthread::model

bool bthread::internal::WatchingDescriptors() { return model::g_watching.get(); }
