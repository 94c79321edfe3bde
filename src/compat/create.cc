// pthread_create(), and the way back from a thread to its attributes.

#include <algorithm>

#include "base/errno_guard.h"
#include "compat/calls.h"
#include "compat/kernel_thread.h"
#include "compat/light_thread.h"
#include "compat/scheduling.h"
#include "compat/signal_router.h"
#include "compat/small_stack.h"
#include "compat/thread_name.h"
#include "io/retries.h"
#include "pool/pool_watch.h"
#include "pool/task_control.h"
#include "task/task_attr.h"
#include "task/task_table.h"
#include "worker/task_group.h"

namespace bthread::internal {
namespace {

// pthread_exit() unwinds on the thread's stack, which PTHREAD_STACK_MIN leaves no room for.
constexpr size_t kLeastStack = size_t{64} << 10;

Relaxed<bool> g_only_kernel_threads;

// False if a bthread cannot have that stack.
bool Translate(const pthread_attr_t& from, bthread_attr_t* to, LightThread::StackSizes* sizes) {
  if (HasGivenStack(from)) return false;
  int detach_state = 0;
  size_t stack = 0;
  size_t guard = 0;
  pthread_attr_getdetachstate(&from, &detach_state);
  pthread_attr_getstacksize(&from, &stack);
  pthread_attr_getguardsize(&from, &guard);
  *sizes = {stack, guard};
  // The library's guard has one size, so a larger one becomes spare stack above it.
  const size_t spare = guard > PageSize() ? guard : 0;
  if (stack > kMaxStackBytes || spare > kMaxStackBytes - stack) return false;
  if (detach_state == PTHREAD_CREATE_JOINABLE) to->flags |= BTHREAD_JOINABLE;
  return bthread_attr_setstacksize(to, std::max(stack + spare, kLeastStack)) == 0;
}

SignalSet MaskOfNewThread([[maybe_unused]] const pthread_attr_t& attr) {
  const LightThread* creator = LightThread::Current();
  const SignalSet own = creator != nullptr ? creator->mask() : KernelMask();
  if (IsMainThread()) NoteMainThreadMask(own);
#ifdef PTHREAD_ATTR_NO_SIGMASK_NP
  if (sigset_t given; pthread_attr_getsigmask_np(&attr, &given) == 0) return ToSignalSet(given);
#endif
  return own;
}

int Create(pthread_t* id, const pthread_attr_t& attr, void* (*fn)(void*), void* arg) {
  bthread_attr_t ours = BTHREAD_ATTR_NORMAL;
  LightThread::StackSizes sizes{};
  if (g_only_kernel_threads.get() || !Translate(attr, &ours, &sizes) || NeedsOwnScheduling(attr)) {
    return StartKernelThread(id, attr, fn, arg);
  }
  [[maybe_unused]] static const bool kLifted = (LiftDefaultLimitOnSpares(), true);
  if (const TaskMeta* creator = CurrentTask()) CopyThreadName(*creator, ours.name);
  // All the workers come first. Otherwise the first thread might run to its end while its creator
  // starts them, and one that another creator is starting might miss the mask.
  if (TaskControl* control = nullptr; TaskControl::Start(&control) != 0) return EAGAIN;
  TaskControl::FinishStarting();
  const SignalSet mask = MaskOfNewThread(attr);
  NoteThreadMask(mask);
  StartRouterIfHandlersNeedIt();
  return LightThread::Start(id, ours, sizes, mask, fn, arg) == 0 ? 0 : EAGAIN;
}

// glibc's default stack size follows RLIMIT_STACK and pthread_setattr_default_np().
int CreateWithDefaults(pthread_t* id, void* (*fn)(void*), void* arg) {
  pthread_attr_t defaults;
  if (pthread_getattr_default_np(&defaults) != 0) return EAGAIN;
  size_t stack = 0;
  pthread_attr_getstacksize(&defaults, &stack);
  if (stack > kMaxStackBytes) pthread_attr_setstacksize(&defaults, kMaxStackBytes);
  const int error = Create(id, defaults, fn, arg);
  pthread_attr_destroy(&defaults);
  return error;
}

// A bthread gets its stack when it first runs, which for want of memory may be only after the
// caller's next step. So this gives up in the end, and leaves `top` null.
void FindStack(bthread_t id, LightThread::StackSizes* sizes, char** top) {
  const Nanos give_up_at = Now() + kSecond;
  for (Retries naps(nullptr, 0); LightThread::GetStack(id, sizes, top) == 0 && *top == nullptr;) {
    LibraryWait wait(Cancellable::kNo);
    if (wait.End(naps.Nap(give_up_at)) != 0) return;
  }
}

}  // namespace
}  // namespace bthread::internal

using namespace bthread::internal;

BTHREAD_COMPAT_API void bthread_compat_use_kernel_threads() { g_only_kernel_threads.set(true); }

BTHREAD_COMPAT_API int bthread_compat_pthread_create(pthread_t* id, const pthread_attr_t* attr,
                                                     void* (*fn)(void*), void* arg) {
  const ErrnoGuard keep_errno;
  // Starting the runtime reads files. A caller that parks would restore another worker's state.
  const bool shields = !CallerCanPark();
  int cancel_state = 0;
  if (shields) pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
  const int error = attr == nullptr ? CreateWithDefaults(id, fn, arg) : Create(id, *attr, fn, arg);
  if (error == 0) NoteThreadCreated();
  if (shields) pthread_setcancelstate(cancel_state, nullptr);
  return error;
}

BTHREAD_COMPAT_API int bthread_compat_pthread_getattr_np(pthread_t id, pthread_attr_t* attr) {
  if (IsKernelThread(id)) return GetKernelThreadAttributes(GlibcId(id), attr);
  const ErrnoGuard keep_errno;
  const bool joinable = HasUnclaimedResult(id);
  bthread_attr_t ours = BTHREAD_ATTR_NORMAL;
  if (bthread_getattr(id, &ours) != 0 && !joinable) return ESRCH;
  const bool own = id == bthread_self();
  if (own && !CurrentTask()->has_own_stack()) return pthread_getattr_np(pthread_self(), attr);

  pthread_attr_init(attr);
  DescribeScheduling(id, attr);
  // A thread that someone is already joining has no unclaimed result, but is not detached.
  const TaskMeta* task = FindRunningTask(id);
  const LifeState::Snapshot life = task == nullptr ? LifeState::Snapshot(0) : task->life.Load();
  const bool being_joined = (ours.flags & BTHREAD_JOINABLE) != 0 &&
                            (life.has_direct_joiner() || life.has_queued_joiners());
  if (!joinable && !being_joined) pthread_attr_setdetachstate(attr, PTHREAD_CREATE_DETACHED);
  const Stack* stack = own ? CurrentTask()->stack.get() : nullptr;
  LightThread::StackSizes sizes{own ? stack->top - stack->limit : RequestedStackSize(ours),
                                PageSize()};
  char* top = own ? stack->top : nullptr;
  FindStack(id, &sizes, &top);
  pthread_attr_setguardsize(attr, sizes.guard);
  pthread_attr_setstacksize(attr, sizes.stack);
  if (top != nullptr) pthread_attr_setstack(attr, top - sizes.stack, sizes.stack);
  return 0;
}
