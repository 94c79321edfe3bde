#include "worker/own_thread.h"

#include <bthread/bthread.h>

#include <new>
#include <utility>

#include "base/errno_guard.h"
#include "base/lifecycle.h"
#include "base/scope_exit.h"
#include "base/signal_set.h"
#include "base/spin_lock.h"
#include "worker/task_switch.h"

namespace bthread::internal {
namespace {

BTHREAD_THREAD_LOCAL OwnThread* tls_own_thread = nullptr;
BTHREAD_THREAD_LOCAL int tls_holds = 0;  // Means nothing unless the running bthread is held.

// As on a worker, a bthread that forks goes on as a plain thread.
BTHREAD_AT_LOAD void Subscribe() {
  AtForkInChild([] { tls_own_thread = nullptr; });
}

}  // namespace

BTHREAD_NOINLINE OwnThread* OwnThread::Current() {
  BTHREAD_READS_THREAD_STATE();
  return tls_own_thread;
}

TaskMeta* TaskOnOwnThread() {
  const OwnThread* thread = OwnThread::Current();
  return thread == nullptr ? nullptr : thread->task();
}

BTHREAD_NOINLINE void HoldThread() {
  BTHREAD_READS_THREAD_STATE();
  TaskMeta* task = CurrentTask();
  if (task == nullptr) return;
  tls_holds = task->is_held() ? tls_holds + 1 : 1;
  task->set_held(true);
}

BTHREAD_NOINLINE void ReleaseThread() {
  BTHREAD_READS_THREAD_STATE();
  TaskMeta* task = CurrentTask();
  if (task != nullptr && task->is_held() && --tls_holds == 0) task->set_held(false);
}

// ---- The thread ----

// Release and acquire: the new state publishes what was written for it.
void OwnThread::Advance(uint32_t state) {
  state_.store(state, memory_order_release);
  FutexWake(&state_);
}

void OwnThread::AwaitChangeFrom(uint32_t state) {
  while (state_.load(memory_order_acquire) == state) FutexWait(&state_, state);
}

OwnThread* OwnThread::Start() {
  auto* self = new (std::nothrow) OwnThread();
  if (self == nullptr ||
      StartThread(&self->thread_, Main, self, ThreadSignals::kBlocked, "one bthread") != 0) {
    delete self;
    return nullptr;
  }
  self->AwaitChangeFrom(kStarting);  // Or its start might undo a setting that the caller gives it.
  return self;
}

void OwnThread::Dismiss() {
  Advance(kDismissed);
  JoinThread(thread_);
  delete this;
}

void* OwnThread::Main(void* self) {
  auto* thread = static_cast<OwnThread*>(self);
  pthread_setname_np(pthread_self(), "bthread_own");
  thread->Advance(kVacant);
  thread->AwaitChangeFrom(kVacant);
  if (thread->state_.load(memory_order_relaxed) == kOffered) thread->Host();
  return nullptr;
}

void OwnThread::Host() {
  own_stack_ = ThisThreadsStack();
  thread_state_.Attach();
  OnOwnThreadStart();
  uintptr_t saved = 0;
  // Acquire: pairs with PublishContext() on the worker that the bthread is leaving.
  for (Backoff backoff; (saved = task_->context.load(memory_order_acquire)) == 0;) backoff.Pause();
  task_->context.store(0, memory_order_relaxed);
  OnSwitch(nullptr, nullptr, task_);
  tls_own_thread = this;

  Stack* const stack = task_->stack.get();
  void* context = switcher_.Jump(AsContext(saved), stack, this).context;
  while (call_ != nullptr) {
    task_->stack.set(&own_stack_);
    try {
      call_->value = call_->fn(call_->value);
    } catch (...) {
      call_->thrown = std::current_exception();
    }
    task_->stack.set(stack);
    context = switcher_.Jump(context, stack, this).context;
  }

  tls_own_thread = nullptr;
  OnOwnThreadStop();
  // Release: as PublishContext().
  task_->context.store(reinterpret_cast<uintptr_t>(context), memory_order_release);
  Scheduler::SendHome(task_);
}

// ---- The bthread ----

void OwnThread::Enter() {
  TaskGroup* group = TaskGroup::Current();
  task_ = group->current();
  locks_ = 1;
  Advance(kOffered);
  ThreadState::Saved state{};
  host_context_ = group->ParkForOwnThread(&state).context;

  task_->wait_reason.set(WaitReason::kNone);
  HoldThread();
  if (task_->has_posix_state()) {
    OnPosixSwitch(task_);
  } else {
    SetKernelMask(ToSignalSet(ProgramMask()) & ~SignalBit(SIGSEGV));
  }
  thread_state_.Restore(state);
}

Transfer OwnThread::JumpToHost() { return switcher_.Jump(host_context_, &own_stack_, nullptr); }

bool OwnThread::Unlock() {
  if (locks_ == 1 && call_ != nullptr) return false;
  if (--locks_ == 0) Leave();
  return true;
}

void OwnThread::Leave() {
  const ThreadState::Saved state = thread_state_.Save();
  if (task_->has_posix_state()) OnPosixSwitch(nullptr);
  SetKernelMask(kBlockableSignals);
  task_->set_held(false);
  task_->wait_reason.set(WaitReason::kYield);
  TaskGroup::Arrive(JumpToHost(), state);

  // Whatever the kernel and libc do at a thread's end is then done: thread-locals are destroyed,
  // and robust mutexes given up.
  const ErrnoGuard keep_errno;
  JoinThread(thread_);
  delete this;
}

void* OwnThread::CallOnStack(void* (*fn)(void*), void* arg) {
  if (call_ != nullptr) return fn(arg);
  StackCall call{fn, arg, nullptr};
  int cancel_state = 0;  // A cancellation could not unwind back to the caller's stack.
  pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
  call_ = &call;
  host_context_ = JumpToHost().context;
  call_ = nullptr;
  pthread_setcancelstate(cancel_state, nullptr);
  if (call.thrown) std::rethrow_exception(call.thrown);
  return call.value;
}

}  // namespace bthread::internal

using namespace bthread::internal;

int bthread_lock_thread() {
  const TaskMeta* task = CurrentTask();
  if (task == nullptr || !task->has_own_stack()) return 0;
  if (OwnThread* thread = OwnThread::Current()) {
    thread->Lock();
    return 0;
  }
  if (task->is_held()) return EBUSY;
  const ErrnoGuard keep_errno;
  OwnThread* thread = OwnThread::Start();
  if (thread == nullptr) return EAGAIN;
  thread->Enter();
  return 0;
}

int bthread_unlock_thread() {
  const TaskMeta* task = CurrentTask();
  if (task == nullptr || !task->has_own_stack()) return 0;
  OwnThread* thread = OwnThread::Current();
  return thread != nullptr && thread->Unlock() ? 0 : EPERM;
}

int bthread_call_on_thread_stack(void* (*fn)(void*), void* arg, void** result) {
  if (fn == nullptr) return EINVAL;
  if (const int error = bthread_lock_thread()) return error;
  const ScopeExit unlock([] { bthread_unlock_thread(); });
  OwnThread* thread = OwnThread::Current();
  void* value = thread == nullptr ? fn(arg) : thread->CallOnStack(fn, arg);
  if (result != nullptr) *result = value;
  return 0;
}
