// Starting a bthread.

#include "pool/task_start.h"

#include <bthread/bthread.h>

#include "base/lifecycle.h"
#include "base/log.h"
#include "base/monitor_pace.h"
#include "pool/task_control.h"
#include "task/task_attr.h"
#include "task/task_table.h"
#include "worker/cancellation.h"
#include "worker/stack_shortage.h"

namespace bthread::internal {
namespace {

BTHREAD_COLD int NoSlot() {
  static RateLimit limit;
  if (limit.Allow()) {
    LogError(
        "cannot start a bthread: address space or memory has run out (RLIMIT_AS), or all %u ids "
        "are in use",
        kMaxSlots);
  }
  return ENOMEM;
}

// Everything that differs from a null attribute.
BTHREAD_NOINLINE void ApplyAttributes(const bthread_attr_t& attr, TaskMeta* task,
                                      uint64_t version) {
  task->flags.set(attr.flags);
  task->stack_type.set(static_cast<uint8_t>(attr.stack_type));
  const size_t stack_size = RequestedStackSize(attr);
  if (attr.keytable_pool != nullptr || attr.name[0] != '\0' || stack_size != 0) {
    StoreExtras(attr, task);
  }
  if (task->can_park()) {
    task->stack_class = stack_size != 0 ? StackClassFor(stack_size)
                                        : ResolveStackClass(NamedClassOf(attr.stack_type));
  }
  if (!task->can_park() || task->has_flag(BTHREAD_PINNED)) {
    task->context.store(TaskMeta::kUnstartedSpecial, memory_order_relaxed);
  }
  if (task->has_flag(BTHREAD_LOG_START_AND_FINISH | BTHREAD_LOG_CONTEXT_SWITCH)) {
    task->watch.set(TaskMeta::kWatchLog);
  }
  if (task->has_flag(BTHREAD_JOINABLE)) ShareSlotWithResult(task, version);
}

// Makes a task, live but in no queue, and stores its id.
BTHREAD_ALWAYS_INLINE TaskMeta* NewTask(SlotCache* slots, int tag, bthread_t* tid,
                                        const bthread_attr_t* attr, void* (*fn)(void*), void* arg) {
  TaskMeta* task = g_task_table.Allocate(slots);
  if (BTHREAD_UNLIKELY(task == nullptr)) return nullptr;
  const uint64_t version = task->LastVersion() + 1;
  task->wait.Reset(version);
  task->fn = fn;
  task->arg = arg;
  task->context.store(TaskMeta::kUnstarted, memory_order_relaxed);
  task->tag.set(static_cast<uint16_t>(tag));
  task->watch.set(0);
  task->traits = 0;
  if (attr == nullptr) {
    task->flags.set(0);
    task->stack_type.set(BTHREAD_STACKTYPE_NORMAL);
    task->stack_class = ResolveStackClass(kNormalStack);
  } else {
    ApplyAttributes(*attr, task, version);
  }
  task->life.Begin(version);
  *tid = version << kSlotIndexBits | task->slot;
  return task;
}

Signal SignalOf(const bthread_attr_t* attr) {
  return attr != nullptr && (attr->flags & BTHREAD_NOSIGNAL) != 0 ? Signal::kLater : Signal::kNow;
}

BTHREAD_ALWAYS_INLINE void Schedule(TaskGroup* group, TaskMeta* task, bool urgent, Signal signal) {
  if (urgent && group->current()->can_park()) {
    group->RunUrgent(task, signal);
  } else {
    group->PushFresh(task, signal);
  }
}

int StartIn(TaskControl* control, bthread_t* tid, const bthread_attr_t* attr, void* (*fn)(void*),
            void* arg, bool urgent, CancelTarget* target) {
  TaskGroup* group = TaskGroup::Current();
  int tag = attr == nullptr ? BTHREAD_TAG_INVALID : attr->tag;
  if (tag == BTHREAD_TAG_INVALID) tag = bthread_self_tag();
  if (!control->HasTag(tag)) return EINVAL;
  if (StackShortage::InForce()) return ENOMEM;

  SlotCache* slots = group != nullptr ? group->slots() : PlainThreadSlotCache();
  TaskMeta* task = slots == nullptr ? nullptr : NewTask(slots, tag, tid, attr, fn, arg);
  if (task == nullptr) return NoSlot();
  if (target != nullptr) target->Bind(task);
  if (task->has_flag(BTHREAD_INHERIT_SPAN)) {
    task->locals.span = InheritSpan();
    group = TaskGroup::Current();
  }
  if (group != nullptr && group->tag() == tag) {
    Schedule(group, task, urgent, SignalOf(attr));
  } else {
    control->pool(tag)->Submit(task);
  }
  return 0;
}

// Any start at all.
BTHREAD_NOINLINE int StartInGeneral(bthread_t* tid, const bthread_attr_t* attr, void* (*fn)(void*),
                                    void* arg, bool urgent, CancelTarget* target = nullptr) {
  if (tid == nullptr || fn == nullptr) return EINVAL;
  if (attr != nullptr && !IsValidStackType(attr->stack_type)) return EINVAL;
  TaskControl* control = nullptr;
  if (const int error = TaskControl::Start(&control)) return error;
  const int error = StartIn(control, tid, attr, fn, arg, urgent, target);
  TaskControl::FinishStarting();
  MonitorPace::Revive();
  return error;
}

bool IsOrdinary(const bthread_attr_t& attr, const TaskGroup& group) {
  return IsValidStackType(attr.stack_type) && (attr.flags & BTHREAD_INHERIT_SPAN) == 0 &&
         (attr.tag == BTHREAD_TAG_INVALID || attr.tag == group.tag());
}

// A worker's start into its own pool, with nothing amiss, or else StartInGeneral().
BTHREAD_ALWAYS_INLINE int Start(bthread_t* tid, const bthread_attr_t* attr, void* (*fn)(void*),
                                void* arg, bool urgent) {
  TaskGroup* group = TaskGroup::Current();
  if (BTHREAD_UNLIKELY(group == nullptr || tid == nullptr || fn == nullptr ||
                       StackShortage::InForce() || WorldStopped() ||
                       (attr != nullptr && !IsOrdinary(*attr, *group)))) {
    return StartInGeneral(tid, attr, fn, arg, urgent);
  }
  const Signal signal = SignalOf(attr);
  TaskMeta* task = NewTask(group->slots(), group->tag(), tid, attr, fn, arg);
  if (BTHREAD_UNLIKELY(task == nullptr)) return NoSlot();
  Schedule(group, task, urgent, signal);
  return 0;
}

}  // namespace

int StartCancellable(CancelTarget* target, bthread_t* tid, const bthread_attr_t* attr,
                     void* (*fn)(void*), void* arg) {
  return StartInGeneral(tid, attr, fn, arg, false, target);
}

}  // namespace bthread::internal

using namespace bthread::internal;

int bthread_start_urgent(bthread_t* tid, const bthread_attr_t* attr, void* (*fn)(void*),
                         void* arg) {
  return Start(tid, attr, fn, arg, true);
}

int bthread_start_background(bthread_t* tid, const bthread_attr_t* attr, void* (*fn)(void*),
                             void* arg) {
  return Start(tid, attr, fn, arg, false);
}
