// A LightThread's life, its state word and its switches. Running and leaving the program's code is
// in light_exit.cc, signals are in light_signals.cc, and cancelling and settling in
// light_settling.cc.

#include "compat/light_thread.h"

#include <utility>

#include "base/errno_guard.h"
#include "base/thread_cached_pool.h"
#include "compat/cleanup.h"
#include "compat/compat.h"
#include "compat/kernel_thread.h"
#include "compat/signal_handlers.h"
#include "compat/signal_router.h"
#include "context/float_flags.h"
#include "pool/task_start.h"
#include "pool/worker_pool.h"
#include "task/task_table.h"
#include "worker/hooks.h"

namespace bthread::internal {
namespace {

using Records = ThreadCachedPool<LightThread>;

BTHREAD_THREAD_LOCAL LightThread* tls_current = nullptr;
BTHREAD_THREAD_LOCAL bool tls_spent = false;

// The thread that forks is the child's main thread, and has its mask and handlers already.
BTHREAD_AT_LOAD void Subscribe() {
  AtForkInChild([] {
    const LightThread* forker = std::exchange(tls_current, nullptr);
    BecomeMainThread(forker != nullptr ? forker->id() : INVALID_BTHREAD);
    if (forker == nullptr) return;
    const bool disabled = (forker->state() & LightThread::kCancelDisabled) != 0;
    const bool at_once = (forker->state() & LightThread::kCancelAsynchronous) != 0;
    pthread_setcancelstate(disabled ? PTHREAD_CANCEL_DISABLE : PTHREAD_CANCEL_ENABLE, nullptr);
    pthread_setcanceltype(at_once ? PTHREAD_CANCEL_ASYNCHRONOUS : PTHREAD_CANCEL_DEFERRED, nullptr);
  });
}

BTHREAD_NOINLINE void SetCurrent(LightThread* thread) { tls_current = thread; }

// For a kernel thread that a LightThread has kept. glibc's cancellation must not hit the next.
BTHREAD_NOINLINE void MarkKernelThreadSpent() {
  pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, nullptr);
  tls_spent = true;
}

}  // namespace

BTHREAD_NOINLINE LightThread* LightThread::Current() {
  BTHREAD_READS_THREAD_STATE();
  return tls_current;
}

// A scope's members have targets too, but not a source inside them.
LightThread* LightThread::Of(const TaskMeta* task) {
  CancelTarget* target = task == nullptr ? nullptr : task->cancel_target.get();
  auto* thread = static_cast<LightThread*>(target);
  return target != nullptr && target->source() == &thread->interruption_ ? thread : nullptr;
}

// ---- The state word. Acquire and release throughout: it is a lock. ----

// The locker may be sending a signal, and the handler may never return, which a Backoff does not
// allow for. A SignalsBlocked would not do, since its frame cannot be left at every instruction.
BTHREAD_COLD uint32_t LightThread::AwaitUnlock() const {
  const SignalSet before = SetKernelMask(kBlockableSignals);
  for (Backoff backoff; (state() & kLocked) != 0;) backoff.Pause();
  SetKernelMask(before);
  return state();
}

uint32_t LightThread::Change(uint32_t set, uint32_t clear, uint32_t unless) {
  uint32_t word = state();
  for (;;) {
    if ((word & kLocked) != 0) {
      word = AwaitUnlock();
    } else if ((word & unless) != 0 ||
               word_.compare_exchange_weak(word, (word & ~clear) | set, memory_order_acq_rel)) {
      return word;
    }
  }
}

LightThread::Locked::Locked(bthread_t id) : id_(id) {
  LightThread* thread = Of(FindRunningTask(id));
  for (Backoff backoff; thread != nullptr; backoff.Pause()) {
    word = thread->state() & ~kLocked;
    if (!Has(kLive)) return;
    if (thread->word_.compare_exchange_strong(word, word | kLocked, memory_order_acquire)) break;
  }
  thread_ = thread;
  if (Of(FindRunningTask(id)) != thread) Unlock();  // The record had passed to a later thread.
}

void LightThread::Locked::Unlock() {
  if (thread_ == nullptr) return;
  std::exchange(thread_, nullptr)->word_.store(word, memory_order_release);
  if (rouse_) RunOnRouter(Rouse, id_);
  if (taken_worker_ == nullptr) return;
  static_cast<WorkerPool*>(taken_worker_->scheduler())->Replace(taken_worker_);
}

void LightThread::Locked::Interrupt() {
  word |= kAttention;
  thread_->interruption_.Cancel();
  FullFence();  // As in Cancel(), which skips it if a handler has set the cause.
  interrupted_.Add(thread_);
}

// ---- Switches ----

void OnPosixSwitch(TaskMeta* to) {
  const ErrnoGuard keep_errno;
  if (LightThread* from = LightThread::Current()) from->LeaveThread();
  LightThread* next = to != nullptr && to->has_posix_state() ? LightThread::Of(to) : nullptr;
  SetCurrent(next);
  ForgetHandlerFrames();
  if (next != nullptr) next->ArriveOnThread();
  SwitchKernelMask(next != nullptr ? next->mask() : IdleMask());
}

BTHREAD_NOINLINE void LightThread::ArriveOnThread() {
  kernel_thread_ = pthread_self();
  worker_ = TaskGroup::Current();
  worker_is_spent_ = tls_spent;
  ExchangeCleanups(cleanups_);
  SetFloatFlags(float_flags_);
  Change(kRunning, 0);
}

void LightThread::LeaveThread() {
  uint32_t before = 0;
  while (((before = Change(0, kRunning | kKeepsThread, kSignalled)) & kSignalled) != 0) {
    NoticeSignals(Change(0, kSignalled));
  }
  cleanups_ = ExchangeCleanups(nullptr);
  float_flags_ = FloatFlags();
  if ((before & kKeepsThread) == 0) return;
  // It has ended, or has been taken away by a bthread call that knows nothing of this layer.
  settled_ = false;
  MarkKernelThreadSpent();
  if (worker_ == nullptr) return;
  // Whoever took the worker may have yet to dismiss it. It then retires at the tick.
  static_cast<WorkerPool*>(worker_->scheduler())->Replace(worker_);
  worker_->RequestTick();
}

// ---- Life ----

int LightThread::Start(pthread_t* id, const bthread_attr_t& attr, StackSizes sizes, SignalSet mask,
                       void* (*fn)(void*), void* arg) {
  LightThread* thread = Records::Allocate();
  if (thread == nullptr) return ENOMEM;
  thread->interruption_.Reset(0, kNever, 0);
  thread->Reset(&thread->interruption_, [](CancelTarget* target) {
    Records::Free(static_cast<LightThread*>(target)->slot_);
  });
  thread->mask_.store(mask, memory_order_relaxed);
  thread->new_home_ = nullptr;
  thread->deputy_ = INVALID_BTHREAD;
  thread->deputys_thread_ = 0;
  thread->cancel_result_ = PTHREAD_CANCELED;
  thread->cleanups_ = nullptr;
  thread->stack_sizes_ = sizes;
  thread->stack_top_.set(nullptr);
  thread->way_out_.set(nullptr);
  thread->fn_ = fn;
  thread->value_ = arg;
  fegetenv(&thread->float_environment_);
  thread->float_flags_ = FloatFlags();
  thread->word_.store(kLive | kInCall, memory_order_release);

  const int error = StartCancellable(thread, id, &attr, Main, thread);
  if (error == 0) return 0;
  thread->Change(0, ~0U);
  Records::Free(thread->slot_);
  return error;
}

int LightThread::GetStack(bthread_t id, StackSizes* sizes, char** top) {
  const Locked thread(id);
  if (!thread) return ESRCH;
  *sizes = thread->stack_sizes_;
  *top = thread->stack_top_.get();
  return 0;
}

void* LightThread::Main(void* self) {
  auto* thread = static_cast<LightThread*>(self);
  TaskMeta* task = CurrentTask();
  thread->id_ = task->id();
  thread->stack_top_.set(task->stack.get()->top);
  thread->RaiseShield();  // Only this layer's calls lower it.
  fesetenv(&thread->float_environment_);
  task->watch.set(task->watch.get() | TaskMeta::kWatchPosix);
  OnPosixSwitch(task);
  thread->RunToEnd();
  if (CurrentTask() == nullptr) ExitKernelThread(thread->value_);  // In the child of a fork.
  thread->Finish();
  return thread->value_;
}

void LightThread::Finish() {
  OnPosixSwitch(nullptr);
  TaskMeta* task = CurrentTask();
  task->watch.set(task->watch.get() & ~TaskMeta::kWatchPosix);
  if (new_home_ != nullptr) new_home_->Dismiss();
  if (pending() != 0) {
    const SignalsBlocked blocked;
    for (siginfo_t dropped; pending_.Take(pending(), &dropped);) {
    }
  }
  word_.store(0, memory_order_relaxed);
}

}  // namespace bthread::internal
