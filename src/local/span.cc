#include "local/span.h"

#include <bthread/bthread.h>

#include <utility>

#include "base/atomic.h"
#include "base/errno_guard.h"
#include "local/task_locals.h"
#include "worker/hooks.h"

namespace bthread::internal {
namespace {

// Release and acquire: a hook sees what its installer had set up.
Atomic<bthread_create_span_fn> g_create_span{nullptr};
Atomic<bthread_destroy_span_fn> g_destroy_span{nullptr};
Atomic<bthread_end_span_fn> g_end_span{nullptr};

}  // namespace

void* InheritSpan() {
  const bthread_create_span_fn create = g_create_span.load(memory_order_acquire);
  if (create == nullptr) return CurrentLocals()->span;
  const ErrnoGuard keep_errno;
  return create();
}

void FinishSpan(TaskMeta* task) {
  if (task->has_flag(BTHREAD_INHERIT_SPAN)) {
    if (const bthread_end_span_fn end = g_end_span.load(memory_order_acquire)) end();
  }
  void* span = std::exchange(task->locals.span, nullptr);
  if (span == nullptr) return;
  if (const bthread_destroy_span_fn destroy = g_destroy_span.load(memory_order_acquire)) {
    destroy(span);
  }
}

}  // namespace bthread::internal

using namespace bthread::internal;

int bthread_set_span_funcs(bthread_create_span_fn create, bthread_destroy_span_fn destroy,
                           bthread_end_span_fn end) {
  if ((create == nullptr) != (destroy == nullptr) || (create == nullptr) != (end == nullptr)) {
    return FailWithErrno(EINVAL);
  }
  // `create` comes last, so that no span is made before it can be ended and destroyed.
  g_destroy_span.store(destroy, memory_order_release);
  g_end_span.store(end, memory_order_release);
  g_create_span.store(create, memory_order_release);
  return 0;
}
