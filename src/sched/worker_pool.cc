#include "sched/worker_pool.h"

#include "sched/task_control.h"

namespace bthread::internal {
namespace {

// What a thread remembers between submissions. Staying with one worker keeps the others asleep, and
// choosing afresh now and then spreads many submitters out.
struct Submitter {
  TaskGroup* target;
  uint32_t count;
  bool unsignalled;
};
BTHREAD_THREAD_LOCAL Submitter tls_submitter;

constexpr uint32_t kSubmissionsPerChoice = 1021;
constexpr uint32_t kSubmissionsPerSample = 61;

}  // namespace

// A brisk worker will soon get to the task. Failing that, a sleeper can start on it at once.
TaskGroup* WorkerPool::ChooseTarget(uint32_t seed) {
  if (TaskGroup* brisk = FindAwake(seed, [](TaskGroup* g) { return g->pace().brisk(); })) {
    return brisk;
  }
  if (Sleeper* sleeper = lot_.NextToWake()) return static_cast<TaskGroup*>(sleeper);
  TaskGroup* any = FindAwake(seed, [](TaskGroup*) { return true; });
  return any != nullptr ? any : groups_[0];
}

BTHREAD_NOINLINE void WorkerPool::Submit(TaskMeta* task, Signal signal) {
  BTHREAD_READS_THREAD_STATE();
  TraceRunnable(task);
  Submitter& me = tls_submitter;
  if (me.count++ % kSubmissionsPerSample == 0) task->ready_at.set(Now());
  if (me.target == nullptr || me.target->pool() != this || !me.target->awake() ||
      !me.target->pace().brisk() || me.count % kSubmissionsPerChoice == 0) {
    me.target = ChooseTarget(me.count + CurrentCpu());
  }
  me.target->queues().remote().Push(task);
  Deliver(me.target, signal);
  if (signal == Signal::kLater) {
    me.unsignalled = true;
  } else if (me.unsignalled) {
    FlushSubmissions();
  }
}

BTHREAD_NOINLINE void WorkerPool::FlushSubmissions() {
  BTHREAD_READS_THREAD_STATE();
  TaskControl* control = TaskControl::IfStarted();
  if (!tls_submitter.unsignalled || control == nullptr) return;
  tls_submitter.unsignalled = false;
  for (WorkerPool* pool : control->pools()) {
    if (pool->HasQueuedWork()) pool->lot_.Notify();
  }
}

void WorkerPool::SubmitTo(TaskGroup* target, TaskBatch* batch) {
  if (batch->size == 0) return;
  target->queues().remote().PushBack(batch);
  Deliver(target, Signal::kNow);
}

void WorkerPool::Bequeath(TaskMeta* task) {
  groups_[0]->queues().remote().Push(task);
  Deliver(groups_[0], Signal::kNow);
}

void WorkerPool::Deliver(TaskGroup* target, Signal signal) {
  const ParkingLot::Delivery delivery = lot_.Deliver(target);
  if (delivery == ParkingLot::Delivery::kWasAwake && signal == Signal::kNow) lot_.NotifyFenced();
  if (delivery == ParkingLot::Delivery::kRetired && target != groups_[0]) {
    TaskBatch stranded = target->queues().remote().TakeAll();
    SubmitTo(groups_[0], &stranded);
  }
}

// Leaves a worker's tasks and timers to the heir.
void WorkerPool::ClosePost(TaskGroup* group) {
  awake_.Remove(group->index());
  ParkingLot::Retire(group);
  TaskGroup* heir = groups_[0];
  if (group == heir) return;
  group->timers().MoveAllTo(&heir->timers());
  TaskBatch tasks = group->queues().StealAll();
  SubmitTo(heir, &tasks);
  lot_.Deliver(heir);  // If it sleeps, it must work out its deadline again.
  Monitor::NoteActivity();
  Monitor::RequestHousekeeping();  // For what its caches held.
}

}  // namespace bthread::internal
