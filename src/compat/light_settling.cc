// Cancelling a LightThread, and giving it a kernel thread. The two go together: a thread may be
// blocked in any of libc's cancellation points, from which only glibc's own cancellation can fetch
// it, and that acts on a kernel thread for good.

#include <bthread/bthread.h>

#include <algorithm>
#include <utility>

#include "base/errno_guard.h"
#include "compat/light_thread.h"
#include "compat/signal_handlers.h"

namespace bthread::internal {

// ---- Kernel threads ----

bool LightThread::Locked::CanTakeWorker() const {
  return Has(kRunning) && !Has(kInCall | kInWait) && !thread_->worker_is_spent_ &&
         thread_ != Current();
}

void LightThread::Locked::TakeWorker() {
  if (!Has(kKeepsThread)) taken_worker_ = thread_->worker_;
  word |= kKeepsThread | kAttention;
}

int LightThread::WithKernelThreadIfAny(bthread_t id, const std::function<int(pthread_t)>& use) {
  const Locked thread(id);
  if (!thread) return ESRCH;
  if (thread.Has(kKeepsThread)) return use(thread->kernel_thread_);
  return thread->new_home_ != nullptr ? use(thread->new_home_->id()) : ENOENT;
}

int LightThread::WithKernelThread(bthread_t id, const std::function<int(pthread_t)>& use) {
  // Returns whether the thread needs no OwnThread, or has taken this one.
  const auto provide = [id](OwnThread** offered) {
    Locked thread(id);
    if (!thread || thread.Has(kKeepsThread) || thread->new_home_ != nullptr) return true;
    if (thread.CanTakeWorker()) {
      thread.TakeWorker();
      return true;
    }
    if (*offered == nullptr) return false;
    thread->new_home_ = std::exchange(*offered, nullptr);
    thread.word |= kAttention;
    return true;
  };
  OwnThread* home = nullptr;
  if (!provide(&home)) {
    home = OwnThread::Start();
    if (!provide(&home)) return EAGAIN;
    if (home != nullptr) home->Dismiss();
  }
  return WithKernelThreadIfAny(id, use);
}

Interruption LightThread::Settle() {
  if (settled_) return Interruption::kNone;
  const ErrnoGuard keep_errno;
  OwnThread* home = nullptr;
  // From here on signals are kept for it, and nobody takes its worker.
  if ((Change(kInCall, 0) & kKeepsThread) == 0 && CallerCanPark()) {
    WithKernelThread(id_, [&](pthread_t /*its*/) {
      home = new_home_;
      return 0;
    });
  }
  if (home != nullptr) {
    home->Enter();
  } else if (OwnThread::Current() != nullptr) {
    OwnThread::Current()->Lock();
  }
  HoldThread();
  settled_ = true;

  Locked self(id_);
  self.TakeWorker();  // If it is still on one.
  self.word &= ~kInCall;
  if (home != nullptr) new_home_ = nullptr;
  // A canceller that came meanwhile had no kernel thread to tell.
  if (IsCancelDue(self.word)) pthread_cancel(kernel_thread_);
  return RaisePending(pending());
}

// ---- Cancellation ----

int LightThread::Cancel(bthread_t id, void* result, bool at_once) {
  Locked thread(id);
  if (!thread) return ESRCH;
  thread.word |= kCancelRequested;
  if (at_once) {
    thread->cancel_result_ = result;
    thread->deputys_thread_ = 0;
    thread.word = (thread.word | kCancelAsynchronous) & ~kCancelDisabled;
  }
  if (!IsCancelDue(thread.word)) return 0;
  thread.Interrupt();
  if (thread.CanTakeWorker()) thread.TakeWorker();
  if (thread.Has(kKeepsThread)) pthread_cancel(thread->kernel_thread_);
  return 0;
}

bool LightThread::SetCancelMode(uint32_t bit, bool on) {
  const uint32_t before = on ? Change(bit, 0) : Change(0, bit);
  if (bit == kCancelDisabled && (before & kKeepsThread) != 0) {
    pthread_setcancelstate(on ? PTHREAD_CANCEL_DISABLE : PTHREAD_CANCEL_ENABLE, nullptr);
  }
  if (IsCancelDue(state())) Change(kAttention, 0);
  return (before & bit) != 0;
}

void LightThread::ActOnCancellation(Cancellable cancellation_point) {
  const uint32_t word = state();
  if (!IsCancelDue(word)) return;
  const bool acts = cancellation_point == Cancellable::kYes || (word & kCancelAsynchronous) != 0;
  // If it keeps its kernel thread, glibc may be unwinding it already, and only glibc knows.
  if (acts && (word & kKeepsThread) == 0) Exit(cancel_result_);
  // Its next cancellation point may be any of libc's.
  Settle();
  pthread_cancel(kernel_thread_);
  if (acts) pthread_testcancel();
}

// ---- What others have left for it ----

Interruption LightThread::AttendSlowly(Cancellable cancellation_point) {
  Interruption outcome = Interruption::kNone;
  for (;;) {
    bool must_settle = false;
    bthread_t deputy = INVALID_BTHREAD;
    {
      Locked self(id_);
      must_settle = !settled_ && (new_home_ != nullptr || self.Has(kKeepsThread));
      if (!must_settle) deputy = std::exchange(deputy_, INVALID_BTHREAD);
      self.word &= ~(kInCall | kInWait);
      if (must_settle || deputy != INVALID_BTHREAD) {
        self.word |= kInCall;  // So that signals are kept, and get no second deputy.
      } else if ((pending() & ~mask()) != 0) {
        outcome = std::max(outcome, RaisePending(~mask()));
      } else {
        // A handler may jump out before the cancellation is seen to, and glibc knows nothing of it.
        if (settled_ || !IsCancelDue(self.word)) self.word &= ~kAttention;
        interruption_.Reset(0, kNever, 0);
        break;
      }
    }
    if (must_settle) outcome = std::max(outcome, Settle());
    if (deputy != INVALID_BTHREAD) bthread_join(deputy, nullptr);
  }
  ActOnCancellation(cancellation_point);
  return outcome;
}

}  // namespace bthread::internal
