// An ExecutionQueue, whatever its type of task. queue_state.h has the protocol and its argument.
#pragma once

#include <bthread/execution_queue.h>

#include <cstdint>

#include "base/atomic.h"
#include "base/compiler.h"
#include "base/slot_pool.h"
#include "queue/queue_state.h"
#include "queue/task_inbox.h"
#include "queue/task_node.h"
#include "queue/task_store.h"

namespace bthread::internal {

class ResidentThread;

// A slot of a SlotPool. An id is a version above the slot's index.
class alignas(kCacheLine) QueueCore {
 public:
  // ---- Making and finding queues: execution_queue.cc ----

  static int Start(uint64_t* id, const ExecutionQueueOptions& options,
                   const header_detail::QueueConsumer& consumer);

  // The slot that an id leads to, whatever is in it now; null if this process has none.
  static QueueCore* Find(uint64_t id);
  static uint64_t VersionIn(uint64_t id) { return id >> kSlotIndexBits; }

  // For queue_chores.h.
  static void RetryStalled();

  // For SlotPool.
  uint64_t LastVersion() const { return state_.Load().version(); }
  void InitSlot(uint32_t index, uint64_t last_version) {
    index_ = index;
    state_.End(last_version);
  }

  // ---- For anyone with an id ----

  bool Acquire(uint64_t version) { return state_.Acquire(version); }
  int Stop(uint64_t version);
  int Join(uint64_t version);

  // ---- For the holder of a reference ----

  // Gives up `released` references, 0 or 1, however it ends.
  int Submit(const header_detail::QueueTask& task, uint64_t released);
  void Release() { Follow(state_.Release()); }
  bool stopped() const { return state_.Load().stopped(); }
  // It belongs to the process that this one was forked from.
  bool inherited() const;

 private:
  // Who runs Consume().
  enum class Host {
    kBthread,   // One that was started for it.
    kResident,  // The queue's own thread.
    kGuest,     // An executor's thread, or a joiner.
  };

  int Configure(const ExecutionQueueOptions& options, const header_detail::QueueConsumer& consumer);
  // Whether its consumers stop with bthread_stop_world().
  bool NeedsWorld() const { return executor_ == nullptr; }
  void Follow(QueueState::Outcome outcome) {
    if (outcome == QueueState::Outcome::kHasTurn) HandOver();
  }
  void Destroy();

  // ---- For the holder of the turn: queue_consumer.cc ----

  void HandOver();
  bool StartConsumer();
  bool SubmitToExecutor();
  bool StartBthread();
  void Stall();

  void Consume(Host host);
  Backlog* CollectTasks();
  static bool GiveWay(Host host);
  void RunInPlace(TaskNode* node);
  void RunBatch(Backlog* backlog);
  void Call(header_detail::QueueBatch* batch, void* first);
  static const void* CallerIdentity();

  // Written by every producer.
  QueueState state_;
  TaskInbox ordinary_inbox_;

  // Read for every task, and seldom written.
  alignas(kCacheLine) TaskInbox urgent_inbox_;
  TaskStore store_;
  Executor* executor_;
  ResidentThread* resident_;  // Holds a reference. Cleared under the joiners' lock.
  uint32_t index_;

  // The rest belongs to the holder of the turn.
  alignas(kCacheLine) Backlog ordinary_backlog_;
  Backlog urgent_backlog_;
  Relaxed<const void*> caller_;  // Who is inside the consumer function, if anyone.
  header_detail::QueueConsumer consumer_;
  bthread_attr_t attr_;
};

}  // namespace bthread::internal
