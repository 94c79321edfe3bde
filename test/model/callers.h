// The base of models whose threads wait. Each is, by chance, a bthread, a PTHREAD-stack bthread or
// a plain thread, and runs the library's own Waiter, WaitQueue and TimerQueue.
#pragma once

#include <array>
#include <optional>

#include "checker.h"
#include "clock.h"
#include "sync/wait_queue.h"
#include "task/task_table.h"
#include "task/task_timers.h"

namespace bthread::model {

class Callers : public Model {
 protected:
  static constexpr uint64_t kVersion = 1;
  static constexpr int kTimerThread = kThreads - 1;
  // No clock gets here, but any wait with a deadline may time out.
  static constexpr timespec kSomeTime{int64_t{1} << 31, 0};
  static constexpr internal::Nanos kSomeDeadline = kSomeTime.tv_sec * internal::kSecond;

  // The first `bthreads` threads are never plain ones.
  explicit Callers(int bthreads = 0) {
    // An execution that failed may have left waiters behind.
    if (unfinished_) internal::WaitShard::ResetAfterFork();
    unfinished_ = true;
    ResetClock(internal::kMillisecond);  // The step at which a lock's waiter begins to starve.
    for (int thread = 0; thread < kThreads; ++thread) {
      const int kind = thread == kTimerThread ? 0 : thread < bthreads ? 1 + Choose(3) : Choose(4);
      internal::TaskGroup::by_thread[thread] = kind == 0 ? nullptr : MakeBthread(thread, kind != 1);
    }
  }
  ~Callers() override { unfinished_ = false; }

  virtual void Call(int thread) = 0;
  virtual void Conclude() {}

  static internal::TaskMeta* task(int thread) { return tasks_[thread]; }

  internal::TimerQueue timers_;

 private:
  internal::TaskGroup* MakeBthread(int thread, bool parks) {
    if (tasks_[thread] == nullptr) tasks_[thread] = internal::g_task_table.Allocate(&slots_);
    internal::TaskMeta* meta = tasks_[thread];
    meta->life.Begin(kVersion);
    meta->wait.Reset(kVersion);
    meta->flags.set(0);
    meta->traits = 0;
    meta->stack_type.set(parks ? BTHREAD_STACKTYPE_NORMAL : BTHREAD_STACKTYPE_PTHREAD);
    return &groups_[thread].emplace(meta, &timers_);
  }

  void Run(int thread) final {
    while (thread == kTimerThread && calling_.get() != 0) {
      Dawdle();
      Pause();
      internal::ExpireTaskTimers(&timers_, internal::kNever - 1, [](internal::TaskMeta* task) {
        internal::TaskGroup::MakeRunnable(task, internal::Signal::kLater);
      });
    }
    if (thread == kTimerThread) return;
    if (groups_[thread]) groups_[thread]->Enter();
    Call(thread);
    calling_.Add(-1);
  }

  void Finish() final {
    for (const auto& group : groups_) Require(!group || !group->runnable(), "resumed twice");
    Require(timers_.size() == 0, "a timer was left behind");
    Conclude();
  }

  static inline bool unfinished_ = false;
  static inline internal::SlotCache slots_;
  static inline std::array<internal::TaskMeta*, kThreads> tasks_{};

  Tally calling_{kThreads - 1};
  std::array<std::optional<internal::TaskGroup>, kThreads> groups_;
};

}  // namespace bthread::model
