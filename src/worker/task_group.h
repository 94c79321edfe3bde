// The part of a worker that its bthreads call into: queueing a task, and the switch from one task
// straight to the next. Anything slow or deep (polling, stealing, mapping stacks, sleeping) is left
// to the Worker's loop, which runs on the thread's own stack.
//
// A bthread may resume on another worker, so a call that can switch returns the caller's TaskGroup.
#pragma once

#include <cstdint>

#include "base/compiler.h"
#include "base/slot_pool.h"
#include "context/switch.h"
#include "sched/scheduler.h"
#include "sched/worker_state.h"
#include "task/task_meta.h"
#include "worker/hooks.h"
#include "worker/switch_observers.h"

namespace bthread::internal {

// Whether making a task runnable may wake a worker now, or waits for a Flush().
enum class Signal : bool { kLater, kNow };

class TaskGroup : public WorkerState {
 public:
  TaskGroup(Scheduler* scheduler, int index);

  // The calling thread's, or null if it is no worker.
  static TaskGroup* Current();
  static void SetCurrent(TaskGroup* group);

  // ---- For any thread ----

  // Queues a parked task. It never blocks, fails or switches.
  static void MakeRunnable(TaskMeta* task, Signal signal);

  // Null while the worker is in its loop.
  TaskMeta* running_bthread() const { return current() == &loop_ ? nullptr : current(); }
  // Where a debugger finds the running task.
  const void* current_address() const { return &current_; }

  // ---- For the worker's own thread ----

  TaskMeta* current() const { return current_.get(); }
  SlotCache* slots() { return &slots_; }
  CpuMark& cpu_mark() { return cpu_mark_; }

  // Queues a new task of this pool.
  void PushFresh(TaskMeta* task, Signal signal) {
    SampleDelay(task);
    queues().PushFresh(task);
    AnnounceOrDefer(signal);
  }

  // Queues a parked task of any pool.
  void PushWoken(TaskMeta* task, Signal signal) {
    SampleDelay(task);
    if (BTHREAD_UNLIKELY(!MayRunHere(task))) return Scheduler::SendHome(task);
    queues().PushWoken(task);
    AnnounceOrDefer(signal);
  }

  void Flush() {
    if (unsignalled_) AnnounceOrDefer(Signal::kNow);
  }

  // Call between adding a timer or a descriptor wait and parking. With nothing else to run the
  // worker goes to its loop, which sees to that itself.
  void AnnounceWait() {
    if (queues().local_size() != 0) AnnounceAll();
  }

  // Gives cached stacks and slots back. Also for whoever holds the worker asleep.
  void FlushCaches();

  // These four are for a bthread that can_park().

  // Suspends the caller until the wake-up that it has arranged, which may have happened already.
  TaskGroup* Park(WaitReason reason, const void* object);
  void Yield();
  // Runs a new task of this pool at once.
  void RunUrgent(TaskMeta* task, Signal signal);
  // See the function of that name below.
  void SpendBudget();

 private:
  friend class OwnThread;
  friend class Worker;

  bool MayRunHere(const TaskMeta* task) const {
    return task->tag.get() == tag() && !task->has_flag(BTHREAD_PINNED);
  }

  void AnnounceOrDefer(Signal signal) {
    unsignalled_ = false;
    BTHREAD_LIKELY(signal == Signal::kNow) ? Announce() : DeferAnnouncement();
  }
  void DeferAnnouncement();
  TaskMeta* AnnounceCaller(Nanos by, TaskMeta* to);

  // Null sends the worker to its loop: the tick is due, or the local queues are empty.
  BTHREAD_ALWAYS_INLINE TaskMeta* PickNext() {
    return TickIsDue() ? nullptr : queues().TakeLocal();
  }

  TaskGroup* SwitchTo(TaskMeta* to);
  TaskGroup* SwitchInline(TaskMeta* to);
  // The two halves of that. An OwnThread takes the place of the worker in between.
  Transfer Depart(TaskMeta* to, ThreadState::Saved* state);
  static TaskGroup* Arrive(Transfer back, const ThreadState::Saved& state);
  Transfer ParkForOwnThread(ThreadState::Saved* state);
  TaskMeta* DeferToLoop(TaskMeta* task);
  void AssignStack(TaskMeta* task, Stack* stack);
  void Enter(TaskMeta* from, TaskMeta* to);
  void PublishContext(void* context);

  // The life of a task on its stack: see task_run.cc.
  static Transfer RunTasks(void* launcher, void* data, Stack** next_stack);
  static TaskGroup* RunBody(TaskMeta* task);
  TaskMeta* EndTask(TaskMeta* task);
  void RunOnWorkerStack(TaskMeta* task);

  // Written at every switch.
  Relaxed<TaskMeta*> current_;
  TaskMeta* previous_ = nullptr;  // Whose context the task being switched to must publish.
  TaskMeta* deferred_ = nullptr;  // Picked, but needs the loop's help to run.
  ThreadState thread_state_;
  bool unsignalled_ = false;
  bool owes_wake_up_ = false;  // The loop is to make it: see AnnounceCaller().
  Switcher switcher_;

  StackCache stacks_;
  SlotCache slots_;
  CpuMark cpu_mark_;
  uint64_t budget_turn_ = 0;  // The value of switches() in the turn that `budget_` is for.
  int budget_ = 0;
  TaskMeta loop_{};  // Stands for the worker's loop, so that it is switched to like any task.
};

// The bthread of the calling OwnThread; null on any other thread.
TaskMeta* TaskOnOwnThread();

// The calling bthread, or null.
inline TaskMeta* CurrentTask() {
  const TaskGroup* group = TaskGroup::Current();
  return BTHREAD_UNLIKELY(group == nullptr) ? TaskOnOwnThread() : group->running_bthread();
}

// False in a plain thread and in a bthread that keeps its thread, where a wait blocks the thread.
inline bool CallerCanPark() {
  const TaskGroup* group = TaskGroup::Current();
  return group != nullptr && group->current()->can_park();
}

// For a call that could have parked and did not need to, with no lock of the library's held. There
// is no preemption, so a loop of such calls would keep its worker for ever. One call in
// kCallsPerTurn therefore yields.
inline void SpendBudget() {
  TaskGroup* group = TaskGroup::Current();
  if (group != nullptr && group->current()->can_park()) group->SpendBudget();
}

}  // namespace bthread::internal
