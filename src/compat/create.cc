// pthread_create(), and the way back from a thread to its attributes.

#include <algorithm>
#include <cfenv>
#include <new>

#include "base/errno_guard.h"
#include "compat/compat.h"
#include "compat/main_thread.h"
#include "compat/thread_name.h"
#include "task/task_attr.h"
#include "task/task_table.h"
#include "worker/task_group.h"

namespace bthread::internal {
namespace {

// pthread_exit() unwinds on the thread's stack, which PTHREAD_STACK_MIN leaves no room for.
constexpr size_t kLeastStack = size_t{64} << 10;

int Translate(const pthread_attr_t& from, bthread_attr_t* to) {
  int detach_state = 0;
  size_t stack = 0;
  size_t guard = 0;
  pthread_attr_getdetachstate(&from, &detach_state);
  pthread_attr_getstacksize(&from, &stack);
  pthread_attr_getguardsize(&from, &guard);
  // The library's guard has one size, so a larger one becomes spare stack above it.
  const size_t spare = guard > PageSize() ? guard : 0;
  if (stack > kMaxStackBytes || spare > kMaxStackBytes - stack) return EAGAIN;
  if (detach_state == PTHREAD_CREATE_JOINABLE) to->flags |= BTHREAD_JOINABLE;
  return bthread_attr_setstacksize(to, std::max(stack + spare, kLeastStack));
}

// glibc's default stack size follows RLIMIT_STACK and pthread_setattr_default_np().
int TranslateDefaults(bthread_attr_t* to) {
  pthread_attr_t defaults;
  if (pthread_getattr_default_np(&defaults) != 0) return EAGAIN;
  size_t stack = 0;
  pthread_attr_getstacksize(&defaults, &stack);
  if (stack > kMaxStackBytes) pthread_attr_setstacksize(&defaults, kMaxStackBytes);
  const int error = Translate(defaults, to);
  pthread_attr_destroy(&defaults);
  return error;
}

// A pthread inherits its creator's floating-point environment, and a bthread has the default one.
struct FloatingPointHeir {
  static void* Run(void* self) {
    const FloatingPointHeir heir = *static_cast<FloatingPointHeir*>(self);
    delete static_cast<FloatingPointHeir*>(self);
    fesetenv(&heir.environment);
    return heir.fn(heir.arg);
  }

  void* (*fn)(void*);
  void* arg;
  fenv_t environment;
};

int Start(pthread_t* id, const bthread_attr_t& attr, void* (*fn)(void*), void* arg) {
  if (fegetround() == FE_TONEAREST && fegetexcept() == 0) {
    return bthread_start_background(id, &attr, fn, arg);
  }
  auto* heir = new (std::nothrow) FloatingPointHeir{fn, arg, {}};
  if (heir == nullptr) return ENOMEM;
  fegetenv(&heir->environment);
  const int error = bthread_start_background(id, &attr, FloatingPointHeir::Run, heir);
  if (error != 0) delete heir;
  return error;
}

}  // namespace
}  // namespace bthread::internal

using namespace bthread::internal;

BTHREAD_COMPAT_API int bthread_compat_pthread_create(pthread_t* id, const pthread_attr_t* attr,
                                                     void* (*fn)(void*), void* arg) {
  const ErrnoGuard keep_errno;
  bthread_attr_t ours = BTHREAD_ATTR_NORMAL;
  if (const int error = attr == nullptr ? TranslateDefaults(&ours) : Translate(*attr, &ours)) {
    return error;
  }
  if (const TaskMeta* creator = CurrentTask()) CopyThreadName(*creator, ours.name);
  if (const int error = Start(id, ours, fn, arg)) return error == EINVAL ? EINVAL : EAGAIN;
  NoteThreadCreated();
  return 0;
}

BTHREAD_COMPAT_API int bthread_compat_pthread_getattr_np(pthread_t id, pthread_attr_t* attr) {
  if (IsPlainThread(id)) return pthread_getattr_np(GlibcId(id), attr);
  const ErrnoGuard keep_errno;
  const bool joinable = HasUnclaimedResult(id);
  bthread_attr_t ours = BTHREAD_ATTR_NORMAL;
  if (bthread_getattr(id, &ours) != 0 && !joinable) return ESRCH;
  const bool own = id == bthread_self();
  if (own && !CurrentTask()->can_park()) return pthread_getattr_np(pthread_self(), attr);

  pthread_attr_init(attr);
  // A thread that someone is already joining has no unclaimed result, but is not detached.
  const TaskMeta* task = FindRunningTask(id);
  const LifeState::Snapshot life = task == nullptr ? LifeState::Snapshot(0) : task->life.Load();
  const bool being_joined = (ours.flags & BTHREAD_JOINABLE) != 0 &&
                            (life.has_direct_joiner() || life.has_queued_joiners());
  if (!joinable && !being_joined) pthread_attr_setdetachstate(attr, PTHREAD_CREATE_DETACHED);
  if (own) {
    const Stack* stack = CurrentTask()->stack.get();
    pthread_attr_setstack(attr, stack->limit, stack->top - stack->limit);
  } else if (const size_t size = RequestedStackSize(ours)) {
    pthread_attr_setstacksize(attr, size);
  }
  return 0;
}
