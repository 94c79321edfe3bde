#include "debug/worker_marks.h"

#include <cstdint>

#include "base/compiler.h"
#include "base/intrusive_list.h"
#include "base/lifecycle.h"
#include "base/spin_lock.h"
#include "debug/private_abi.h"

namespace bthread::internal {
namespace {

using Mark = bthread_private_worker_mark;

struct MarkedThread {
  TaskGroup* group;
  MarkedThread* next;
  MarkedThread* prev;
};

// Marks' offsets are measured from here.
BTHREAD_THREAD_LOCAL MarkedThread tls_self;

SpinLock g_lock;  // Guards the two lists, and all writes to marked variables.
Mark* g_marks = nullptr;
MarkedThread* g_workers = nullptr;

void Write(MarkedThread* thread, const Mark& mark) {
  const uintptr_t address = reinterpret_cast<uintptr_t>(thread) + mark.offset;
  *reinterpret_cast<void**>(address) = thread->group;
}

void SetOwnMarks(TaskGroup* group) {
  tls_self.group = group;
  for (const Mark* mark = g_marks; mark != nullptr; mark = mark->next) Write(&tls_self, *mark);
}

BTHREAD_AT_LOAD void Subscribe() {
  AtForkInChild([] {
    g_lock.unlock();
    g_workers = nullptr;
    SetOwnMarks(nullptr);
  });
}

}  // namespace

void MarkWorkerThread(TaskGroup* group) {
  const SpinGuard guard(g_lock);
  RingPushBack(&g_workers, &tls_self);
  SetOwnMarks(group);
}

void UnmarkWorkerThread() {
  const SpinGuard guard(g_lock);
  RingRemove(&g_workers, &tls_self);
  SetOwnMarks(nullptr);
}

}  // namespace bthread::internal

using namespace bthread::internal;

void bthread_private_add_worker_mark(bthread_private_worker_mark* mark, void* variable) {
  const SpinGuard guard(g_lock);
  mark->offset = static_cast<ptrdiff_t>(reinterpret_cast<uintptr_t>(variable) -
                                        reinterpret_cast<uintptr_t>(&tls_self));
  mark->next = g_marks;
  g_marks = mark;
  for (MarkedThread* worker = g_workers; worker != nullptr;) {
    Write(worker, *mark);
    worker = RingNext(g_workers, worker);
  }
}

void bthread_private_remove_worker_mark(bthread_private_worker_mark* mark) {
  const SpinGuard guard(g_lock);
  Mark** link = &g_marks;
  while (*link != nullptr && *link != mark) link = &(*link)->next;
  if (*link != nullptr) *link = mark->next;
}
