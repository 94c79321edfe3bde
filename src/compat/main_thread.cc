#include "compat/main_thread.h"

#include <bthread/errno.h>

#include <cstdlib>

#include "base/lifecycle.h"
#include "sync/join.h"
#include "sync/wait_queue.h"
#include "task/task_table.h"

namespace bthread::internal {
namespace {

struct MainState {
  pthread_t id;
  pthread_key_t last_key;  // Its destructor is the last thing that the thread does.
  int destructor_rounds;
  void* result;
  // Under the lock of the WaitQueue at this address.
  bool ended;
  bool claimed;  // By a join or a detach.
};

MainState g_main;
Atomic<uint64_t> g_creations{0};

void BecomeMainThread() {
  g_main = {};
  g_main.id = pthread_self();
}

BTHREAD_AT_LOAD void Subscribe() {
  BecomeMainThread();
  AtForkInChild(BecomeMainThread);
}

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

// A pass can miss a thread whose creator made it in a slot behind the pass, and then ended in a
// slot ahead. The count of creations gives that away. The first load pairs with
// NoteThreadCreated(); the second may be relaxed, since seeing the creator end has made its
// increment visible.
void WaitForAllBthreads() {
  for (;;) {
    const uint64_t creations = g_creations.load(memory_order_acquire);
    if (!WaitForEachBthread() && creations == g_creations.load(memory_order_relaxed)) return;
  }
}

[[noreturn]] void OutliveOtherThreads() {
  {
    WaitQueue joiners(&g_main);
    g_main.ended = true;
    joiners.WakeAll();
  }
  WaitForAllBthreads();
  exit(0);
}

// Asks for another round until the destructors of other keys, and so of bthread keys, have run.
void AfterKeyDestructors(void* value) {
  constexpr int kRounds = 3;
  if (++g_main.destructor_rounds == kRounds) OutliveOtherThreads();
  pthread_setspecific(g_main.last_key, value);
}

}  // namespace

pthread_t MainThread() { return g_main.id; }

// glibc would wait for the workers too, which never end.
void ExitMainThread(void* result) {
  g_main.result = result;
  if (pthread_key_create(&g_main.last_key, AfterKeyDestructors) != 0 ||
      pthread_setspecific(g_main.last_key, &g_main) != 0) {
    OutliveOtherThreads();
  }
  pthread_exit(result);
}

int JoinMainThread(void** result, Nanos deadline) {
  for (;;) {
    QueuedWaiter waiter(WaitReason::kJoin, nullptr, deadline);
    WaitQueue joiners(&g_main);
    if (g_main.claimed) return EINVAL;
    if (g_main.ended) {
      g_main.claimed = true;
      break;
    }
    if (joiners.Wait(&waiter) == WaitResult::kTimedOut) return ETIMEDOUT;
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
void NoteThreadCreated() { g_creations.fetch_add(1, memory_order_release); }

}  // namespace bthread::internal
