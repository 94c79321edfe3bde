#include "compat/main_thread.h"

#include <bthread/errno.h>

#include <cstdlib>

#include "compat/signal_router.h"
#include "sync/join.h"
#include "sync/wait_queue.h"
#include "task/task_table.h"

namespace bthread::internal {
namespace {

struct MainState {
  pthread_t id;
  bthread_t alias;
  void* result;
  // Under the lock of the WaitQueue at this address.
  bool ended;
  bool claimed;  // By a join or a detach.
  int kernel_threads;
};

MainState g_main;
Atomic<uint64_t> g_creations{0};

BTHREAD_AT_LOAD void NoteMainThread() { g_main.id = pthread_self(); }

// Returns whether there was any to wait for.
bool WaitForEachBthread() {
  bool found = false;
  for (uint32_t slot = 0; slot < g_task_table.end(); ++slot) {
    const TaskMeta* task = g_task_table.Find(slot);
    if (task == nullptr || g_task_table.IsInherited(slot) || !task->life.Load().live()) continue;
    WaitForEndUntil(task->id(), kNever);
    found = true;
  }
  return found;
}

bool WaitForKernelThreads() {
  for (bool found = false;; found = true) {
    QueuedWaiter waiter(WaitReason::kJoin, nullptr);
    WaitQueue queue(&g_main);
    if (g_main.kernel_threads == 0) return found;
    queue.Wait(&waiter);
  }
}

// A pass can miss a thread whose creator made it in a slot behind the pass, and then ended in a
// slot ahead. The count of creations gives that away. The first load pairs with
// CountCreation(); the second may be relaxed, since seeing the creator end has made its
// increment visible.
void WaitForAllThreads() {
  for (;;) {
    const uint64_t creations = g_creations.load(memory_order_acquire);
    if (!WaitForEachBthread() && !WaitForKernelThreads() &&
        creations == g_creations.load(memory_order_relaxed))
      return;
  }
}

}  // namespace

pthread_t MainThread() { return g_main.id; }
bool IsMainThread() { return pthread_self() == g_main.id; }

void BecomeMainThread(bthread_t alias) {
  if (alias == INVALID_BTHREAD && IsMainThread()) alias = g_main.alias;
  g_main = {pthread_self(), alias, nullptr, false, false, 0};
}

bthread_t MainThreadsAlias() { return g_main.alias; }

// It cannot also wait for the threads of other libraries. Some of those, such as OpenMP's, end only
// with the kernel thread that they serve, and a worker never does.
void OutliveOtherThreads(void* result) {
  const SignalSet mask = SetKernelMask(kBlockableSignals);
  NoteMainThreadMask(kBlockableSignals);
  {
    WaitQueue joiners(&g_main);
    g_main.result = result;
    g_main.ended = true;
    joiners.WakeAll();
  }
  WaitForAllThreads();
  SetKernelMask(mask);
  exit(0);
}

int JoinMainThread(void** result, Nanos deadline) {
  for (;;) {
    QueuedWaiter waiter(WaitReason::kJoin, nullptr, deadline);
    waiter.AllowCancellation();
    WaitQueue joiners(&g_main);
    if (g_main.claimed) return EINVAL;
    if (g_main.ended) {
      g_main.claimed = true;
      break;
    }
    if (const int error = ErrorOf(joiners.Wait(&waiter))) return error;
  }
  if (result != nullptr) *result = g_main.result;
  return 0;
}

int DetachMainThread() {
  const WaitQueue lock(&g_main);
  if (g_main.claimed) return EINVAL;
  g_main.claimed = true;
  return 0;
}

// Release: a pass that starts after reading this count finds the new thread.
void CountCreation() { g_creations.fetch_add(1, memory_order_release); }

void CountKernelThreads(int change) {
  WaitQueue queue(&g_main);
  g_main.kernel_threads += change;
  if (g_main.kernel_threads == 0) queue.WakeAll();
}

}  // namespace bthread::internal
