// The part of a worker that its bthreads call into: its queues, and the switch from one task
// straight to the next. Anything slow or deep (polling, stealing, mapping stacks, sleeping) is left
// to the Worker's loop, which runs on the thread's own stack.
//
// A bthread may resume on another worker, so a call that can switch returns the caller's TaskGroup.
#pragma once

#include <cstdint>

#include "base/compiler.h"
#include "base/slot_pool.h"
#include "context/switch.h"
#include "sched/hooks.h"
#include "sched/pace.h"
#include "sched/parking_lot.h"
#include "sched/run_queues.h"
#include "sched/switch_observers.h"
#include "sched/task_meta.h"
#include "timer/timer_queue.h"

namespace bthread::internal {

class WorkerPool;

// Whether making a task runnable may wake a worker now, or waits for a Flush().
enum class Signal : bool { kLater, kNow };

// TaskGroups are never freed: a later worker takes over that of one that has retired.
class TaskGroup : public Sleeper {
 public:
  TaskGroup(WorkerPool* pool, ParkingLot* lot, int tag, int index);

  // The calling thread's, or null if it is no worker.
  static TaskGroup* Current();
  static void SetCurrent(TaskGroup* group);

  // ---- For any thread ----

  // Queues a parked task. It never blocks, fails or switches.
  static void MakeRunnable(TaskMeta* task, Signal signal);

  WorkerPool* pool() const { return pool_; }
  int tag() const { return tag_; }
  int index() const { return index_; }
  RunQueues& queues() { return queues_; }
  TimerQueue& timers() { return timers_; }
  FreshDescriptorWaits& fresh_waits() { return fresh_waits_; }
  Pace& pace() { return pace_; }
  uint64_t switches() const { return switches_.get(); }
  // Null while the worker is in its loop.
  TaskMeta* running_bthread() const { return current() == &loop_ ? nullptr : current(); }
  // Where a debugger finds the running task.
  const void* current_address() const { return &current_; }

  struct Counters {
    Relaxed<uint64_t> steals;    // Tasks taken from other workers.
    Relaxed<uint64_t> wake_ups;  // Sleeps and naps ended.
    Relaxed<Nanos> busy_time;    // Up to when it last ran out of work.
    Relaxed<Nanos> busy_since;   // 0 while it has none.
  };
  Counters& counters() { return counters_; }

  // ---- For the worker's own thread ----

  TaskMeta* current() const { return current_.get(); }
  SlotCache* slots() { return &slots_; }
  CpuMark& cpu_mark() { return cpu_mark_; }

  // Queues a new task of this pool.
  void PushFresh(TaskMeta* task, Signal signal) {
    SampleDelay(task);
    queues_.PushFresh(task);
    Announce(signal);
  }

  // Queues a parked task of any pool.
  void PushWoken(TaskMeta* task, Signal signal) {
    SampleDelay(task);
    if (BTHREAD_UNLIKELY(!MayRunHere(task))) return SendHome(task);
    queues_.PushWoken(task);
    Announce(signal);
  }

  void Flush() {
    if (unsignalled_) Announce(Signal::kNow);
  }

  // Gives cached stacks and slots back. Also for whoever holds the worker asleep.
  void FlushCaches();

  // These three are for a bthread that can_park().

  // Suspends the caller until the wake-up that it has arranged, which may have happened already.
  TaskGroup* Park(WaitReason reason, const void* object);
  void Yield();
  // Runs a new task of this pool at once.
  void RunUrgent(TaskMeta* task, Signal signal);

 private:
  friend class Worker;

  static void SendHome(TaskMeta* task);

  bool MayRunHere(const TaskMeta* task) const {
    return task->tag.get() == tag_ && !task->has_flag(BTHREAD_PINNED);
  }

  void Announce(Signal signal) {
    unsignalled_ = signal == Signal::kLater;
    if (signal == Signal::kNow && !lot_->has_napper()) lot_->Notify();
  }

  void SampleDelay(TaskMeta* task) {
    TraceRunnable(task);
    if (BTHREAD_UNLIKELY(--until_sample_ == 0)) TakeSample(task);
  }
  BTHREAD_COLD void TakeSample(TaskMeta* task);

  // Null sends the worker to its loop: the tick is due, or the local queues are empty.
  BTHREAD_ALWAYS_INLINE TaskMeta* PickNext() {
    return BTHREAD_UNLIKELY(--until_tick_ < 0) ? nullptr : queues_.TakeLocal();
  }

  TaskGroup* SwitchTo(TaskMeta* to);
  TaskGroup* SwitchInline(TaskMeta* to);
  TaskMeta* DeferToLoop(TaskMeta* task);
  void AssignStack(TaskMeta* task, Stack* stack);
  void Enter(TaskMeta* from, TaskMeta* to);
  void PublishContext(void* context);

  // The life of a task on its stack: see task_run.cc.
  static Transfer RunTasks(void* launcher, void* data, Stack** next_stack);
  static TaskGroup* RunBody(TaskMeta* task);
  TaskMeta* EndTask(TaskMeta* task);
  void RunOnWorkerStack(TaskMeta* task);

  // Read by other threads, and seldom written.
  alignas(kCacheLine) WorkerPool* const pool_;
  ParkingLot* const lot_;
  const int tag_;
  const int index_;

  RunQueues queues_;
  Pace pace_;

  // Written at every switch.
  alignas(kCacheLine) Relaxed<TaskMeta*> current_;
  TaskMeta* previous_ = nullptr;  // Whose context the task being switched to must publish.
  TaskMeta* deferred_ = nullptr;  // Picked, but needs the loop's help to run.
  Relaxed<uint64_t> switches_;
  ThreadState thread_state_;
  int until_tick_ = 0;  // Picks left; negative when the tick is due.
  uint16_t until_sample_ = 1;
  bool unsignalled_ = false;
  Switcher switcher_;

  StackCache stacks_;
  SlotCache slots_;
  CpuMark cpu_mark_;
  int pinned_tasks_ = 0;
  Counters counters_;
  TaskMeta loop_{};  // Stands for the worker's loop, so that it is switched to like any task.

  alignas(kCacheLine) FreshDescriptorWaits fresh_waits_;
  TimerQueue timers_;
};

// The calling bthread, or null.
inline TaskMeta* CurrentTask() {
  const TaskGroup* group = TaskGroup::Current();
  return group == nullptr ? nullptr : group->running_bthread();
}

// False in a plain thread and in a PTHREAD-stack bthread, where a wait blocks the thread.
inline bool CallerCanPark() {
  const TaskGroup* group = TaskGroup::Current();
  return group != nullptr && group->current()->can_park();
}

}  // namespace bthread::internal
