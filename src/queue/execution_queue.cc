// An ExecutionQueue from outside: its start, its producers, its stop and its joiners.

#include "queue/execution_queue.h"

#include <new>
#include <utility>

#include "base/errno_guard.h"
#include "base/flags.h"
#include "base/lifecycle.h"
#include "base/scope_exit.h"
#include "base/thread_cached_pool.h"
#include "pool/concurrency.h"
#include "queue/batch_cursor.h"
#include "queue/resident_thread.h"
#include "sync/wait_queue.h"
#include "task/task_attr.h"

namespace bthread::internal {
namespace {

using Queues = ThreadCachedPool<QueueCore>;

// A consumer is started where no caller could be told of a bad attribute.
bool IsValid(const bthread_attr_t& attr) {
  if (!IsValidStackType(attr.stack_type)) return false;
  if (attr.tag == BTHREAD_TAG_INVALID) return true;
  LoadFlags();
  return attr.tag >= 0 && attr.tag < TagCount();
}

bool WasEverIssued(uint64_t id) {
  const QueueCore* queue = Queues::slots().Find(id % kMaxSlots);
  const uint64_t version = QueueCore::VersionIn(id);
  return queue != nullptr && version != 0 &&
         (version <= queue->LastVersion() ||
          version <= Queues::slots().VersionFloor(id % kMaxSlots));
}

}  // namespace

int QueueCore::Start(uint64_t* id, const ExecutionQueueOptions& options,
                     const header_detail::QueueConsumer& consumer) {
  const ErrnoGuard keep_errno;
  if (id == nullptr || consumer.execute == nullptr || !IsValid(options.bthread_attr)) return EINVAL;
  if (options.executor == nullptr && WorldStopped()) return ESTOP;
  QueueCore* queue = Queues::Allocate();
  if (queue == nullptr) return NoQueueMemory();
  if (const int error = queue->Configure(options, consumer)) {
    Queues::Free(queue->index_);
    return error;
  }
  const uint64_t version = queue->LastVersion() + 1;
  *id = version << kSlotIndexBits | queue->index_;
  queue->state_.Begin(version);
  return 0;
}

// A free slot's inboxes and backlogs are empty, and it has no resident thread.
int QueueCore::Configure(const ExecutionQueueOptions& options,
                         const header_detail::QueueConsumer& consumer) {
  if (!store_.Init(consumer.task_size, consumer.task_alignment)) return NoQueueMemory();
  consumer_ = consumer;
  executor_ = options.executor;
  attr_ = options.bthread_attr;
  // Nobody would flush a consumer, or collect its result.
  attr_.flags &= ~(BTHREAD_NOSIGNAL | BTHREAD_JOINABLE);
  if (!options.use_pthread || options.executor != nullptr) return 0;

  const auto consume = [](void* self) { static_cast<QueueCore*>(self)->Consume(Host::kResident); };
  auto* resident = new (std::nothrow) ResidentThread(consume, this);
  if (resident == nullptr) return NoQueueMemory();
  if (const int error = resident->Start("bthread_queue", "an ExecutionQueue")) {
    resident->Unref();
    return error;
  }
  resident_ = resident;
  return 0;
}

QueueCore* QueueCore::Find(uint64_t id) {
  const uint32_t index = id % kMaxSlots;
  return Queues::slots().IsInherited(index) ? nullptr : Queues::slots().Find(index);
}

bool QueueCore::inherited() const { return Queues::slots().IsInherited(index_); }

int QueueCore::Submit(const header_detail::QueueTask& task, uint64_t released) {
  TaskNode* node = nullptr;
  ScopeExit undo([&] {
    if (node != nullptr) store_.Free(node);
    if (released != 0) Release();
  });
  if (BTHREAD_UNLIKELY(task.size != store_.task_size())) return EINVAL;  // Another type's id.
  if (BTHREAD_UNLIKELY(WorldStopped()) && NeedsWorld()) return ESTOP;
  node = store_.Allocate();
  if (BTHREAD_UNLIKELY(node == nullptr)) return NoQueueMemory();
  task.construct(node->task, task.source);  // It may park, or throw.
  undo.Dismiss();

  const TaskOptions options = task.options == nullptr ? TaskOptions() : *task.options;
  if (task.handle != nullptr) task.handle->opaque = node->IssueHandle();
  if (options.in_place_if_possible && state_.TakeIfIdle(released)) {
    RunInPlace(node);
  } else {
    (options.high_priority ? urgent_inbox_ : ordinary_inbox_).Push(node);
    Follow(state_.Signal(released));
  }
  return 0;
}

int QueueCore::Stop(uint64_t version) {
  const QueueState::Outcome outcome = state_.Stop(version);
  Follow(outcome);
  return outcome == QueueState::Outcome::kRefused ? EINVAL : 0;
}

// Destroy() ends the queue under the joiners' lock, so under it a live queue's fields can be read.
int QueueCore::Join(uint64_t version) {
  ResidentThread* resident = nullptr;
  const ScopeExit let_go([&resident] {
    if (resident != nullptr) resident->Unref();
  });
  for (;;) {
    QueuedWaiter waiter(WaitReason::kExecutionQueue, this);
    WaitQueue joiners(this);
    const QueueState::Snapshot seen = state_.Load();
    if (!seen.IsLive(version)) break;
    if (caller_.get() == CallerIdentity()) return EINVAL;
    if (seen.stalled()) {
      joiners.Unlock();
      // The joiner has nothing else to do, so it is the consumer of last resort.
      if (state_.Adopt(version) && !StartConsumer()) Consume(Host::kGuest);
      continue;
    }
    if (WorldStopped() && NeedsWorld()) return ESTOP;
    if (resident == nullptr && resident_ != nullptr) {
      resident = resident_;
      resident->Ref();
    }
    joiners.Wait(&waiter);
  }
  if (resident != nullptr) resident->Join();
  return 0;
}

// After the stop call.
void QueueCore::Destroy() {
  if (inherited()) return;
  const uint64_t version = LastVersion();
  WaitQueue joiners(this);
  ResidentThread* resident = std::exchange(resident_, nullptr);
  state_.End(version);
  joiners.WakeAll();
  joiners.Unlock();
  if (version != QueueState::kLastVersion) Queues::Free(index_);
  if (resident == nullptr) return;
  resident->RequestStop();
  resident->Unref();
}

// It starts only bthreads: an executor is the user's code, and this is a thread of the library's.
void QueueCore::RetryStalled() {
  for (uint32_t index = 0; index < Queues::slots().end(); ++index) {
    QueueCore* queue = Find(index);
    if (queue == nullptr || !queue->state_.Adopt(queue->LastVersion())) continue;
    if (!queue->StartBthread()) queue->Stall();
  }
}

}  // namespace bthread::internal

namespace bthread {

using namespace internal;

int execution_queue_cancel(const TaskHandle& handle) {
  TaskNode* node = TaskStore::Find(handle.opaque % kMaxSlots);
  return node == nullptr ? -1 : node->Cancel(handle.opaque >> kSlotIndexBits);
}

namespace header_detail {

int queue_start(uint64_t* id, const ExecutionQueueOptions* options, const QueueConsumer& consumer) {
  return QueueCore::Start(id, options == nullptr ? ExecutionQueueOptions() : *options, consumer);
}

int queue_execute(uint64_t id, const QueueTask& task) {
  QueueCore* queue = QueueCore::Find(id);
  if (queue == nullptr || !queue->Acquire(QueueCore::VersionIn(id))) return EINVAL;
  return queue->Submit(task, /*released=*/1);
}

int queue_stop(uint64_t id) {
  QueueCore* queue = QueueCore::Find(id);
  return queue == nullptr ? EINVAL : queue->Stop(QueueCore::VersionIn(id));
}

int queue_join(uint64_t id) {
  if (!WasEverIssued(id)) return EINVAL;
  QueueCore* queue = QueueCore::Find(id);
  return queue == nullptr ? 0 : queue->Join(QueueCore::VersionIn(id));
}

QueueObject* queue_acquire(uint64_t id) {
  QueueCore* queue = QueueCore::Find(id);
  if (queue == nullptr || !queue->Acquire(QueueCore::VersionIn(id))) return nullptr;
  return reinterpret_cast<QueueObject*>(queue);
}

void queue_release(QueueObject* queue) {
  auto* held = reinterpret_cast<QueueCore*>(queue);
  if (!held->inherited()) held->Release();
}

int queue_execute(QueueObject* queue, const QueueTask& task) {
  if (queue_stopped(queue)) return EINVAL;
  return reinterpret_cast<QueueCore*>(queue)->Submit(task, /*released=*/0);
}

int queue_stop(QueueObject* queue) {
  auto* held = reinterpret_cast<QueueCore*>(queue);
  return held->inherited() ? EINVAL : held->Stop(held->LastVersion());
}

bool queue_stopped(const QueueObject* queue) {
  const auto* held = reinterpret_cast<const QueueCore*>(queue);
  return held->stopped() || held->inherited();
}

void* queue_advance(QueueBatch* batch) { return reinterpret_cast<BatchCursor*>(batch)->Next(); }

}  // namespace header_detail
}  // namespace bthread
