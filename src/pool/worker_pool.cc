#include "pool/worker_pool.h"

#include <algorithm>
#include <memory>

#include "base/flags.h"
#include "base/monitor_pace.h"
#include "base/platform.h"
#include "base/signal_set.h"
#include "pool/worker_setup.h"
#include "worker/worker.h"

BTHREAD_DEFINE_INT32(
    task_group_runqueue_capacity, 4096,
    "Tasks in each of a new worker's local queues; more spill into an unbounded one", 1, 1 << 24);

namespace bthread::internal {

void* WorkerPool::ThreadMain(void* group) {
  auto* self = static_cast<TaskGroup*>(group);
  auto* pool = static_cast<WorkerPool*>(self->scheduler());
  SetUpWorkerThread(self->tag(), self->index());
  pool->thread_ids_[self->index()].set(CurrentThreadId());
  Worker(self).Run();
  // From here on no errand can tell it of a signal that the program has come to block.
  SetKernelMask(kBlockableSignals & ~SignalBit(SIGSEGV));
  pool->Retire(self);
  MonitorPace::Raise(MonitorPace::kFast);  // It may have been the last idle worker.
  MonitorPace::RequestHousekeeping();      // For what its caches held.

  const std::lock_guard<std::mutex> lock(pool->mutex_);
  if (self->duty() == Duty::kStopped) return nullptr;  // JoinAll() is waiting for this thread.
  DetachThread(pool->threads_[self->index()]);
  self->set_duty(Duty::kVacant);
  return nullptr;
}

TaskGroup* WorkerPool::FindVacancy() {
  const int count = worker_count();
  for (int index = 0; index < count; ++index) {
    if (group(index)->duty() == Duty::kVacant) return group(index);
  }
  if (count == kMaxWorkers) return nullptr;
  std::unique_ptr<TaskGroup> made(new (std::nothrow) TaskGroup(this, count));
  const int capacity = std::clamp(ReadFlag(FLAGS_task_group_runqueue_capacity), 2, 1 << 24);
  if (made == nullptr || !made->queues().Init(capacity)) return nullptr;
  Add(made.get());
  return made.release();
}

// Returns how many it could.
int WorkerPool::Hire(int count) {
  if (stopped_) return 0;
  for (int hired = 0; hired < count; ++hired) {
    TaskGroup* post = FindVacancy();
    if (post == nullptr) return hired;
    post->set_duty(Duty::kWorking);
    thread_ids_[post->index()].set(0);
    lot().Enlist(post);
    pthread_t* thread = &threads_[post->index()];
    if (StartThread(thread, ThreadMain, post, ThreadSignals::kProgram, "a worker") != 0) {
      Retire(post);
      post->set_duty(Duty::kVacant);
      return hired;
    }
  }
  return count;
}

void WorkerPool::Dismiss(TaskGroup* group, Duty duty) {
  group->set_duty(duty);
  lot().Deliver(group);
}

int WorkerPool::Resize(int size, int ceiling) {
  const std::lock_guard<std::mutex> lock(mutex_);
  int staff = size_.get() + spares_.get();
  if (staff < size) staff += Hire(size - staff);
  // Growing turns spares into regular workers, and shrinking sends them away too.
  const int keep = size < size_.get() ? size : staff;
  for (const bool even_if_busy : {false, true}) {
    for (int index = worker_count() - 1; index > 0 && staff > keep; --index) {
      if (group(index)->duty() != Duty::kWorking || (group(index)->awake() && !even_if_busy))
        continue;
      Dismiss(group(index), Duty::kDismissed);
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
  if (size_.get() >= ceiling_.get()) return 0;
  for (int index = 0; index < worker_count(); ++index) {
    // One that has yet to run anything will take the work.
    if (group(index)->awake() && group(index)->heartbeat() == 0) return 0;
  }
  const int hired = Hire(std::min(ceiling_.get() - size_.get(), count));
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
  int asleep = lot().counts().asleep();
  for (int index = worker_count() - 1; index > 0 && spares_.get() > 0 && asleep > 1; --index) {
    if (group(index)->duty() != Duty::kWorking || group(index)->awake()) continue;
    more = true;
    if (!is_idle(group(index))) continue;
    Dismiss(group(index), Duty::kDismissed);
    spares_.add(-1);
    --asleep;
  }
  return more;
}

void WorkerPool::Replace(TaskGroup* group) {
  const std::lock_guard<std::mutex> lock(mutex_);
  if (group->duty() != Duty::kWorking) return;
  Dismiss(group, Duty::kDismissed);
  // If threads have run out, the monitor makes up for it later.
  if (Hire(1) == 0) spares_.get() > 0 ? spares_.add(-1) : size_.add(-1);
}

void WorkerPool::RunOnIdleWorkers(void (*errand)()) {
  std::unique_lock<std::mutex> lock(mutex_);
  const int count = worker_count();
  for (int index = 0; index < count; ++index) {
    group(index)->set_errand(errand);
    if (!group(index)->retired()) lot().Deliver(group(index));
  }
  lock.unlock();
  for (int index = 0; index < count; ++index) {
    const TaskGroup* each = group(index);
    for (Backoff backoff; each->has_errand() && !each->retired(); backoff.Pause()) {
      // One whose bthread has ended is idle to whoever has joined that.
      const TaskMeta* running = each->running_bthread();
      if (running != nullptr && running->life.Load().live()) break;
    }
  }
}

void WorkerPool::Stop() {
  const std::lock_guard<std::mutex> lock(mutex_);
  stopped_ = true;
  for (int index = 0; index < worker_count(); ++index) {
    if (group(index)->duty() != Duty::kVacant) Dismiss(group(index), Duty::kStopped);
  }
}

// After Stop() nobody else changes or joins anything.
void WorkerPool::JoinAll() {
  for (int index = 0; index < worker_count(); ++index) {
    if (group(index)->duty() != Duty::kStopped) continue;
    if (group(index) == TaskGroup::Current()) {
      DetachThread(threads_[index]);
    } else {
      JoinThread(threads_[index]);
    }
  }
}

}  // namespace bthread::internal
