#include "worker/stack_shortage.h"

#include <array>

#include "base/intrusive_list.h"
#include "base/monitor_pace.h"
#include "base/spin_lock.h"
#include "context/stack_pool.h"
#include "sched/scheduler.h"

namespace bthread::internal {
namespace {

SpinLock g_lock;  // Guards the rest, and the writing of in_force_.
std::array<IntrusiveQueue<TaskMeta>, kStackClassCount> g_waiting;
size_t g_count = 0;

bool AnyWaiting(StackClass stack_class) {
  const SpinGuard guard(g_lock);
  return !g_waiting[stack_class].empty();
}

}  // namespace

void StackShortage::Add(TaskMeta* task) {
  task->wait_reason.set(WaitReason::kStack);
  std::unique_lock<SpinLock> lock(g_lock);
  g_waiting[task->stack_class].PushBack(task);
  in_force_.set(++g_count != 0);
  lock.unlock();
  FullFence();
  MonitorPace::Raise(MonitorPace::kSlow);
}

void StackShortage::Relieve() {
  for (StackClass stack_class = 0; stack_class < kStackClassCount; ++stack_class) {
    while (AnyWaiting(stack_class)) {
      Stack* stack = AllocateStacks(stack_class, 1);
      if (stack == nullptr) break;
      std::unique_lock<SpinLock> lock(g_lock);
      TaskMeta* task = g_waiting[stack_class].PopFront();
      if (task != nullptr) in_force_.set(--g_count != 0);
      lock.unlock();
      if (task == nullptr) {
        FreeStacks(stack);
        break;
      }
      task->stack.set(stack);
      task->context.store(TaskMeta::kUnstartedSpecial, memory_order_relaxed);
      task->traits |= TaskMeta::kHasReservedStack;
      Scheduler::Of(task->tag.get())->Submit(task);
    }
  }
}

void StackShortage::ResetAfterFork() {
  g_lock.unlock();
  g_waiting = {};
  g_count = 0;
  in_force_.set(false);
}

}  // namespace bthread::internal
