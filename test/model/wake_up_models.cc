// The wake-up protocol: nothing is left waiting beside a sleeper.
//
// Workers run the library's own Dispatcher, and so its Searcher, Thief and ParkingLot, with every
// heuristic as it is. Only the clock and the kernel's poller are stand-ins. There is no monitor,
// and a worker never comes back from a task, so any lost wake-up is a deadlock.

#include <array>
#include <optional>

#include "base/platform.h"
#include "checker.h"
#include "clock.h"
#include "sched/dispatcher.h"
#include "task/task_table.h"

namespace bthread::model {
namespace {

using namespace internal;
using Duty = WorkerState::Duty;

class Pool : public Model {
 public:
  static inline Pool* current = nullptr;

  // ---- The kernel's side of the poller, and io/'s. Task 0 waits for the one descriptor. ----

  static constexpr uint32_t kInterrupted = 1;
  static constexpr uint32_t kReady = 2;

  void Post(uint32_t event) {
    events_.fetch_or(event, memory_order_relaxed);
    FutexWake(&events_);
  }

  void PollFresh(FreshDescriptorWaits* waits, bool hand_over) {
    {
      const SpinGuard guard(fresh_lock_);
      if (waits->empty()) return;
      waits->unpolled_since.set(kNever);
    }
    if (Poll()) return;
    if (hand_over || Choose(2) == 0) return Watch();
    const SpinGuard guard(fresh_lock_);
    worker(ThisThread())->fresh_waits().unpolled_since.set(Now());
  }

  void Watch() {
    poller_buffer_ = 0;
    poller_is_open_ = true;
    scheduler_.NotePollerOpen();
  }

  bool PollWatched() {
    Require(poller_is_open_, "the poller was used before it was open");
    return Poll();
  }
  bool Poll() { return Deliver(events_.fetch_and(~kReady, memory_order_relaxed)); }

  void Block(Nanos deadline) {
    while ((poller_buffer_ = events_.exchange(0, memory_order_relaxed)) == 0 &&
           FutexWait(&events_, 0, deadline)) {
    }
  }
  void DeliverBuffer() { Deliver(poller_buffer_); }

 protected:
  // The last thread is for the model's own use, often as a worker that is stuck in a task.
  static constexpr int kBusy = kThreads - 1;

  // That many workers, from 0, look for that many tasks. With fewer CPUs, some may be surplus.
  Pool(int workers, int tasks)
      : searchers_(workers),
        task_count_(tasks),
        tasks_left_(tasks),
        scheduler_(0, Choose(3) == 0 ? 1 + Choose(2) : kThreads) {
    current = this;
    ResetClock(kLookPeriod / 4, /*horizon=*/kSecond);
    for (int index = 0; index < kThreads; ++index) {
      scheduler_.Add(&workers_[index].emplace(&scheduler_, index));
      worker(index)->queues().Init(2);
      if (index < workers) Hire(index);
    }
    for (TaskMeta*& task : tasks_) {
      if (task == nullptr) task = g_task_table.Allocate(&slots_);
      task->flags.set(0);
    }
  }

  void Run(int thread) override {
    if (thread < searchers_) Work(worker(thread));
    if (thread == kBusy) Act();
  }
  void Finish() override { Require(tasks_left_.get() == 0, "a task was lost"); }
  virtual void Act() = 0;

  WorkerState* worker(int index) { return &*workers_[index]; }
  WorkerState* busy() { return worker(kBusy); }
  int task_count() const { return task_count_; }
  Scheduler& scheduler() { return scheduler_; }

  void Hire(int index) {
    worker(index)->set_duty(Duty::kWorking);
    scheduler_.lot().Enlist(worker(index));
  }

  void Dismiss(WorkerState* target) {
    target->set_duty(Duty::kStopped);
    scheduler_.lot().Deliver(target);
  }

  TaskMeta* NewTask(int index, bool started = Choose(2) == 0) {
    tasks_[index]->arg = this;
    tasks_[index]->context.store(started ? 0 : TaskMeta::kUnstarted, memory_order_relaxed);
    return tasks_[index];
  }

  // As Waiter::ParkWithTimer().
  void AddTimer(WorkerState* holder, int index, Nanos delay) {
    TaskMeta* task = NewTask(index, true);
    task->timer.deadline = Now() + delay;
    task->timer.task_slot = task->slot;
    task->timer.claims_private_state = true;
    task->timer.private_state.ArmPrivate();
    holder->timers().Add(&task->timer);
  }

  void Work(WorkerState* self) {
    TaskMeta* task = Dispatcher(self).NextTask();
    ++caches_[self->index()];
    if (task == nullptr) return scheduler_.Retire(self);
    Require(task->arg == this, "a task ran twice");
    task->arg = nullptr;
    if (tasks_left_.Add(-1) != 0) return;
    for (int index = 0; index < searchers_; ++index) Dismiss(worker(index));
  }

  std::array<int, kThreads> caches_{};

 private:
  bool Deliver(uint32_t events) {
    if ((events & kReady) != 0) worker(ThisThread())->QueueWoken(NewTask(0, true));
    return (events & kReady) != 0;
  }

  static inline SlotCache slots_;
  static inline std::array<TaskMeta*, 3> tasks_{};

  const int searchers_;
  const int task_count_;
  Tally tasks_left_;
  Scheduler scheduler_;
  std::array<std::optional<WorkerState>, kThreads> workers_;

  Atomic<uint32_t> events_{0};
  uint32_t poller_buffer_ = 0;
  bool poller_is_open_ = false;
  SpinLock fresh_lock_;
};

// A worker starts tasks and never comes back for them. Thieves may be leaving it alone, and it may
// seem to be using the only CPU.
class LocalTasksWakeThieves : public Pool {
 public:
  explicit LocalTasksWakeThieves(int workers = 1 + Choose(3)) : Pool(workers, 1 + Choose(workers)) {
    Hire(kBusy);
    for (int steals = Choose(2) * 2; steals > 0; --steals) {
      busy()->NoteSteal(-kLossBeforeBackOff / 2, Now());
    }
  }

  void Act() override {
    for (int i = 0; i < task_count(); ++i) {
      Dawdle(100);
      if (Choose(2) == 0) busy()->ReportProgress(Now(), 1, Now());
      busy()->queues().PushFresh(NewTask(i, false));
      busy()->Announce();
    }
  }
};
BTHREAD_MODEL(LocalTasksWakeThieves, 12000);

// One searcher takes several tasks and stops searching, just as the others give up.
class LeftoversOfAStealFindAWorker : public Pool {
 public:
  LeftoversOfAStealFindAWorker() : Pool(3, 3) {
    Hire(kBusy);
    for (int i = 0; i < task_count(); ++i) busy()->queues().overflow().Push(NewTask(i));
    busy()->Advertise();
  }

  void Act() override {}
};
BTHREAD_MODEL(LeftoversOfAStealFindAWorker, 6000);

class SubmittedTasksFindAWorker : public Pool {
 public:
  SubmittedTasksFindAWorker() : Pool(2 + Choose(2), 2) {}

  void Act() override {
    for (int i = 0; i < task_count(); ++i) {
      Dawdle(100);
      scheduler().Submit(NewTask(i));
    }
  }
};
BTHREAD_MODEL(SubmittedTasksFindAWorker, 8000);

// Nobody else may run a pinned task, so its own worker must be woken.
class PinnedTaskWakesItsWorker : public Pool {
 public:
  PinnedTaskWakesItsWorker() : Pool(1, 1) {}

  void Act() override {
    TaskMeta* task = NewTask(0, true);
    task->flags.set(BTHREAD_PINNED);
    task->home = worker(0);
    Dawdle(100);
    Scheduler::SendHome(task);
  }
};
BTHREAD_MODEL(PinnedTaskWakesItsWorker, 8000);

// A stuck worker adds a timer. Some sleeper may have an alarm already, but for the far future; and
// the one that sets the new alarm may be taken away by a task.
class TimersAreAlwaysWatched : public Pool {
 public:
  TimersAreAlwaysWatched() : Pool(2 + Choose(2), 1 + Choose(2)) {
    Hire(kBusy);
    if (Choose(2) == 0) AddTimer(worker(0), 2, 100 * kSecond);
  }

  void Act() override {
    Dawdle(100);
    AddTimer(busy(), 0, Choose(8) * kLookPeriod);
    busy()->AnnounceAll();
    Dawdle(100);
    if (task_count() == 2) scheduler().Submit(NewTask(1));
  }
};
BTHREAD_MODEL(TimersAreAlwaysWatched, 8000);

// The worker that is dismissed has just added a timer, and may be the one that is woken for a task.
class RetiringWorkerStrandsNothing : public Pool {
 public:
  RetiringWorkerStrandsNothing() : Pool(3, 2) { AddTimer(worker(2), 1, Choose(8) * kLookPeriod); }

  void Act() override {
    Dawdle(100);
    Dismiss(worker(2));
    scheduler().Submit(NewTask(0));
  }
};
BTHREAD_MODEL(RetiringWorkerStrandsNothing, 8000);

// Task 0 waits for a descriptor, on a stuck worker's own list or in the poller. Task 1 may take the
// poller's sleeper away, and then another must have its seat.
class DescriptorsAreAlwaysWatched : public Pool {
 public:
  DescriptorsAreAlwaysWatched() : Pool(2 + Choose(2), 2) { Hire(kBusy); }

  void Act() override {
    Dawdle(100);
    if (Choose(2) == 0) {
      Watch();
    } else {
      busy()->fresh_waits().unpolled_since.set(Now());
      busy()->AnnounceAll();
    }
    Dawdle(100);
    scheduler().Submit(NewTask(1));
    Dawdle(100);
    Post(kReady);
  }
};
BTHREAD_MODEL(DescriptorsAreAlwaysWatched, 8000);

// The monitor empties the caches of a sleeper that is being woken.
class SleepersCachesAreSafeToFlush : public Pool {
 public:
  SleepersCachesAreSafeToFlush() : Pool(1, 1) {}

  void Run(int thread) override {
    Dawdle(100);
    if (thread == 1) scheduler().lot().WhileAsleep(worker(0), [this] { caches_[0] = 0; });
    Pool::Run(thread);
  }
  void Act() override { scheduler().Submit(NewTask(0)); }
};
BTHREAD_MODEL(SleepersCachesAreSafeToFlush, 8000);

// A worker joins the pool and starts a task while another searches.
class NewWorkerIsSeenWhole : public Pool {
 public:
  NewWorkerIsSeenWhole() : Pool(1, 1) {}

  void Act() override {
    Dawdle(100);
    scheduler().Add(&newcomer_.emplace(&scheduler(), kThreads));
    newcomer_->queues().Init(2);
    scheduler().lot().Enlist(&*newcomer_);
    newcomer_->queues().PushFresh(NewTask(0, false));
    newcomer_->Announce();
  }

 private:
  std::optional<WorkerState> newcomer_;
};
BTHREAD_MODEL(NewWorkerIsSeenWhole, 6000);

}  // namespace
}  // namespace bthread::model

namespace bthread::internal {

using model::Pool;

void PollFreshDescriptors(FreshDescriptorWaits* waits, bool hand_over) {
  Pool::current->PollFresh(waits, hand_over);
}
void PollWatchedDescriptors(int /*tag*/) { Pool::current->PollWatched(); }
void BlockInPoller(int /*tag*/, Nanos deadline) { Pool::current->Block(deadline); }
void DeliverPollerEvents(int /*tag*/) { Pool::current->DeliverBuffer(); }
void InterruptPoller(int /*tag*/) { Pool::current->Post(Pool::kInterrupted); }

}  // namespace bthread::internal
