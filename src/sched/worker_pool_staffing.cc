// Hiring and dismissing a pool's workers. Spares are not a kind of worker, only a number: any
// worker but the heir may be the one to go.

#include <algorithm>
#include <memory>

#include "base/flags.h"
#include "base/platform.h"
#include "sched/worker.h"
#include "sched/worker_pool.h"

BTHREAD_DEFINE_INT32(
    task_group_runqueue_capacity, 4096,
    "Tasks in each of a new worker's local queues; more spill into an unbounded one", 1, 1 << 24);

namespace bthread::internal {

TaskGroup* WorkerPool::FindVacancy() {
  const int count = group_count();
  for (int index = 0; index < count; ++index) {
    if (duties_[index].get() == Duty::kVacant) return groups_[index];
  }
  if (count == kMaxWorkers) return nullptr;
  std::unique_ptr<TaskGroup> group(new (std::nothrow) TaskGroup(this, &lot_, tag_, count));
  const int capacity = std::clamp(ReadFlag(FLAGS_task_group_runqueue_capacity), 2, 1 << 24);
  if (group == nullptr || !group->queues().Init(capacity)) return nullptr;
  groups_[count] = group.release();
  awake_.Extend(count);
  alarm_.Extend(count);
  group_count_.store(count + 1, memory_order_release);
  return groups_[count];
}

// Returns how many it could.
int WorkerPool::Hire(int count) {
  if (stopped_) return 0;
  for (int hired = 0; hired < count; ++hired) {
    TaskGroup* group = FindVacancy();
    if (group == nullptr) return hired;
    const int index = group->index();
    duties_[index].set(Duty::kWorking);
    ParkingLot::Enlist(group);
    awake_.Add(index);
    newcomers_.fetch_add(1, memory_order_relaxed);
    pthread_t* thread = &threads_[index];
    if (StartThread(thread, Worker::Main, group, ThreadSignals::kProgram, "a worker") != 0) {
      NoteSettledIn();
      ClosePost(group);
      duties_[index].set(Duty::kVacant);
      return hired;
    }
  }
  return count;
}

void WorkerPool::Dismiss(TaskGroup* group, Duty duty) {
  duties_[group->index()].set(duty);
  lot_.Deliver(group);
}

void WorkerPool::Retire(TaskGroup* group) {
  ClosePost(group);
  const std::lock_guard<std::mutex> lock(mutex_);
  if (DutyOf(group) == Duty::kStopped) return;  // JoinAll() is waiting for this thread.
  DetachThread(threads_[group->index()]);
  duties_[group->index()].set(Duty::kVacant);
}

int WorkerPool::Resize(int size, int ceiling) {
  const std::lock_guard<std::mutex> lock(mutex_);
  int staff = size_.get() + spares_.get();
  if (staff < size) staff += Hire(size - staff);
  // Growing turns spares into regular workers, and shrinking sends them away too.
  const int keep = size < size_.get() ? size : staff;
  for (const bool even_if_busy : {false, true}) {
    for (int index = group_count() - 1; index > 0 && staff > keep; --index) {
      if (IsDismissed(groups_[index]) || (groups_[index]->awake() && !even_if_busy)) continue;
      Dismiss(groups_[index], Duty::kDismissed);
      --staff;
    }
  }
  size_.set(std::min(size, staff));
  spares_.set(staff - size_.get());
  ceiling_.set(size_.get() < size && ceiling == size ? size_.get() : ceiling);
  return size_.get() == size ? 0 : EAGAIN;
}

int WorkerPool::GrowOnDemand(int count) {
  const std::lock_guard<std::mutex> lock(mutex_);
  if (newcomers_.load(memory_order_relaxed) != 0) return 0;  // They will take the work.
  const int hired = Hire(std::clamp(ceiling_.get() - size_.get(), 0, count));
  size_.add(hired);
  return hired;
}

int WorkerPool::AddSpares(int count) {
  const std::lock_guard<std::mutex> lock(mutex_);
  const int hired = Hire(count);
  spares_.add(hired);
  return hired;
}

bool WorkerPool::TrimSpares(const std::function<bool(TaskGroup*)>& is_idle) {
  const std::lock_guard<std::mutex> lock(mutex_);
  bool more = false;
  for (int index = group_count() - 1; index > 0 && spares_.get() > 0; --index) {
    TaskGroup* group = groups_[index];
    if (IsDismissed(group) || group->awake()) continue;
    more = true;
    if (!is_idle(group)) continue;
    Dismiss(group, Duty::kDismissed);
    spares_.add(-1);
  }
  return more;
}

void WorkerPool::Stop() {
  const std::lock_guard<std::mutex> lock(mutex_);
  stopped_ = true;
  for (int index = 0; index < group_count(); ++index) {
    if (duties_[index].get() != Duty::kVacant) Dismiss(groups_[index], Duty::kStopped);
  }
}

// After Stop() nobody else changes or joins anything.
void WorkerPool::JoinAll() {
  for (int index = 0; index < group_count(); ++index) {
    if (duties_[index].get() != Duty::kStopped) continue;
    if (groups_[index] == TaskGroup::Current()) {
      DetachThread(threads_[index]);
    } else {
      JoinThread(threads_[index]);
    }
  }
}

}  // namespace bthread::internal
