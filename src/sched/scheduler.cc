#include "sched/scheduler.h"

#include <algorithm>

#include "base/check.h"

namespace bthread::internal {

Scheduler::Scheduler(int tag, int cpus)
    : lot_(tag),
      tag_(tag),
      cpus_(cpus),
      inject_queue_count_(std::clamp(cpus / kCpusPerInjectQueue, 1, kMaxInjectQueues)) {
  by_tag_[tag] = this;
}

// ---- Workers ----

void Scheduler::Add(WorkerState* worker) {
  BTHREAD_CHECK(worker->index() == worker_count_.load(memory_order_relaxed));
  lot_.Add(worker);
  holders_.Extend(worker->index());
  worker_count_.store(worker->index() + 1, memory_order_release);
}

void Scheduler::Retire(WorkerState* worker) {
  if (!worker->fresh_waits().empty()) PollFreshDescriptors(&worker->fresh_waits(), true);
  TakeOverTasksOf(worker);
  worker->set_heartbeat(0);
  worker->AdvertiseOrWithdraw();
  lot_.Retire(worker);
  lot_.Notify();
}

bool Scheduler::CpusAreBusyWithout(const WorkerState* self, Nanos now) const {
  if (lot_.enlisted() <= cpus_ || lot_.enlisted() - lot_.counts().asleep() <= cpus_) return false;
  int brisk = 0;
  for (int index = 0, count = worker_count(); index < count && brisk < cpus_; ++index) {
    brisk += worker(index) != self && worker(index)->IsBrisk(now) ? 1 : 0;
  }
  return brisk == cpus_;
}

// ---- Work from outside the pool ----

Scheduler::InjectQueue& Scheduler::InjectQueueOfCaller() {
  if (inject_queue_count_ == 1) return inject_queues_[0];
  return inject_queues_[static_cast<uint32_t>(CurrentCpu()) % inject_queue_count_];
}

void Scheduler::Inject(TaskMeta* task) {
  BTHREAD_CHECK(task->tag.get() == tag_);
  constexpr uint64_t kSamplePeriod = 61;
  if ((task->slot + task->LastVersion()) % kSamplePeriod == 0) task->ready_at.set(Now());
  TraceRunnable(task);
  InjectQueueOfCaller().Push(task);
}

void Scheduler::Submit(TaskMeta* task) {
  Inject(task);
  lot_.Notify();
}

void Scheduler::SendHome(TaskMeta* task) {
  if (!task->has_flag(BTHREAD_PINNED)) return Of(task->tag.get())->Submit(task);
  WorkerState* home = task->home;  // It cannot retire while it has a pinned task.
  TraceRunnable(task);
  home->queues().pinned().Push(task);
  home->RequestTick();
  home->scheduler()->lot_.Deliver(home);
}

void Scheduler::SendHome(TaskList tasks) {
  Scheduler* unannounced = nullptr;
  while (TaskMeta* task = tasks.PopFront()) {
    if (unannounced == nullptr) unannounced = Of(task->tag.get());
    const bool with_the_rest =
        task->tag.get() == unannounced->tag_ && !task->has_flag(BTHREAD_PINNED);
    with_the_rest ? unannounced->Inject(task) : SendHome(task);
  }
  if (unannounced != nullptr) unannounced->lot_.Notify(kExpired, ParkingLot::Waker::kSleepsNext);
}

void Scheduler::TakeOverTasksOf(WorkerState* worker) {
  RemoteTaskQueue& queue = InjectQueueOfCaller();
  for (TaskList tasks = worker->queues().TakeAll(); !tasks.empty();) queue.Push(tasks.PopFront());
}

TaskList Scheduler::TakeInjected(uint32_t seed, int64_t most_unstarted, Nanos now) {
  for (int i = 0; i < inject_queue_count_; ++i) {
    InjectQueue& queue = inject_queues_[(seed + i) % inject_queue_count_];
    const int64_t size = queue.size();
    if (size == 0) continue;
    const int64_t share = std::min<int64_t>(size * inject_queue_count_ / cpus_ + 1, kStealBatch);
    const TaskList tasks = queue.Take(share, std::min(share, most_unstarted));
    if (tasks.empty()) continue;
    const Nanos gap = std::clamp<Nanos>(now - queue.last_take.get(), 0, kMillisecond);
    queue.mean_gap.set((7 * queue.mean_gap.get() + gap) / 8);
    queue.last_take.set(now);
    return tasks;
  }
  return {};
}

int64_t Scheduler::injected() const {
  int64_t size = 0;
  for (int i = 0; i < inject_queue_count_; ++i) size += inject_queues_[i].size();
  return size;
}

// ---- The poller ----

void Scheduler::NotePollerOpen() {
  seat_.store(Seat::kEmpty, memory_order_release);
  lot_.Notify();
}

// Acquire and release: each worker's use of the poller's buffer comes after the last one's.
bool Scheduler::TryTakePollerSeat() {
  Seat empty = Seat::kEmpty;
  return seat_.load(memory_order_relaxed) == empty &&
         seat_.compare_exchange_strong(empty, Seat::kTaken, memory_order_acquire);
}

void Scheduler::LeavePollerSeat() {
  BTHREAD_CHECK(seat_.load(memory_order_relaxed) == Seat::kTaken);
  seat_.store(Seat::kEmpty, memory_order_release);
}

// ---- Looking around ----

Nanos Scheduler::NextLook(Nanos now) const {
  if (injected() != 0) return kExpired;
  Nanos look = PollerIsUnattended() ? now + kLookPeriod : kNever;
  VisitHoldersUntil(0, [&](const WorkerState* worker) {
    look = std::min(look, worker->NextLook(now));
    return look <= now;
  });
  return look;
}

int64_t Scheduler::EstimateWaiting(WorkerState* self, int sample, uint32_t seed, Nanos now) const {
  int64_t waiting = 0;
  int visited = 0;
  int sampled = 0;
  VisitHoldersUntil(seed, [&](WorkerState* worker) {
    ++visited;
    const int64_t queued = worker == self ? 0 : worker->queues().stealable_size();
    // Many hold only timers, and a sample of those would say that nothing waits.
    if (queued == 0 || now < worker->steal_after()) return false;
    waiting += queued;
    return ++sampled == sample;
  });
  if (sampled == sample) waiting = waiting * holders_.Count() / visited;
  // What the running workers will soon have taken anyway does not count. Waking helpers for that
  // makes a lightly loaded pool swing between too many workers and too few.
  for (int i = 0; i < inject_queue_count_; ++i) {
    const InjectQueue& queue = inject_queues_[i];
    waiting += std::max<int64_t>(queue.size() - kLookPeriod / (queue.mean_gap.get() + 1), 0);
  }
  return waiting + self->queues().stealable_size();
}

}  // namespace bthread::internal
