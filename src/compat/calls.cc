#include "compat/calls.h"

#include <bthread/scope.h>
#include <sys/socket.h>
#include <sys/time.h>

#include "compat/kernel_thread.h"
#include "compat/signal_handlers.h"
#include "worker/waiter.h"

namespace bthread::internal {

// ---- BlockingCall ----

bool BlockingCall::Begin() {
  if (InHandler()) {
    if (mask_ != nullptr) LightThread::RaiseOneKept(~ToSignalSet(*mask_));
    return false;
  }
  thread_ = LightThread::Current();
  if (thread_ == nullptr) {
    const bool may_be_cancelled = manner_ == Manner::kSleep && ExposedTarget() != nullptr;
    if (manner_ == Manner::kOnlyForSignals || mask_ != nullptr) return false;
    if (!CallerCanPark() && !may_be_cancelled) return false;
    if (manner_ != Manner::kSleep) bthread_shield_begin();
    return true;
  }
  do {
    thread_->Attend(Cancellable::kYes);
    if (thread_->settled()) {
      pthread_testcancel();  // libc's call would do, but ThreadSanitizer does not survive that.
      return false;
    }
  } while (!thread_->TryEnter(LightThread::kInCall));
  own_mask_ = thread_->mask();
  if (mask_ != nullptr) thread_->SetMask(ToSignalSet(*mask_));
  thread_->DropShield();
  return true;
}

bool BlockingCall::End(ssize_t* result) {
  if (thread_ == nullptr) {
    if (manner_ != Manner::kSleep) bthread_shield_end();
    return true;
  }
  thread_->RaiseShield();
  // The worker may pass to another thread before this one unblocks the signal.
  if (siginfo_t info;
      *result == -EPIPE && TakeFromKernel(thread_->mask() & SignalBit(SIGPIPE), &info)) {
    thread_->Keep(info);
  }
  thread_->Return();
  // A call that has had an effect must report it, so only one that has not is cancelled.
  const bool cut_short = *result == -ECANCELED;
  const Interruption interruption =
      thread_->Attend(cut_short ? Cancellable::kYes : Cancellable::kNo);
  if (mask_ != nullptr) {
    thread_->SetMask(own_mask_);
    thread_->Attend(Cancellable::kNo);
  }
  if (!cut_short) return true;
  *result = -EINTR;
  return !Restarts(interruption);
}

bool BlockingCall::Restarts(Interruption interruption) const {
  if (interruption != Interruption::kRestart) return interruption == Interruption::kNone;
  timeval timeout{};
  socklen_t size = sizeof timeout;
  if (fd_ >= 0) getsockopt(fd_, SOL_SOCKET, timeout_option_, &timeout, &size);
  return manner_ == Manner::kRestartable && !timerisset(&timeout);
}

// ---- LibraryWait ----

namespace {

// Whether glibc would act on a cancellation of the calling kernel thread.
bool GlibcCancelIsEnabled() {
  int state = 0;
  pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state);
  pthread_setcancelstate(state, nullptr);
  return state == PTHREAD_CANCEL_ENABLE;
}

}  // namespace

LibraryWait::LibraryWait(Cancellable cancellation_point)
    : cancellation_point_(cancellation_point), in_handler_(InHandler()) {
  thread_ = in_handler_ ? nullptr : LightThread::Current();
  if (in_handler_) {
    HoldThread();  // POSIX forbids the call, but the handler must at least return where it began.
  } else if (thread_ != nullptr) {
    do {
      thread_->Attend(cancellation_point);
      if (thread_->settled() && cancellation_point == Cancellable::kYes) pthread_testcancel();
    } while (!thread_->TryEnter(LightThread::kInWait));
    asynchronous_ = (thread_->state() & LightThread::kCancelAsynchronous) != 0;
    exposed_ = cancellation_point == Cancellable::kYes && thread_->DropShield();
  } else if (CurrentTask() != nullptr) {
    bthread_shield_begin();
  } else {
    BeginInKernelThread();
  }
}

void LibraryWait::BeginInKernelThread() {
  int type = 0;  // glibc must not unwind a thread that is in one of our queues.
  pthread_setcanceltype(PTHREAD_CANCEL_DEFERRED, &type);
  asynchronous_ = type == PTHREAD_CANCEL_ASYNCHRONOUS;
  if (cancellation_point_ == Cancellable::kNo && !asynchronous_) return;
  // pthread_cancel() tells glibc first and the stand-in second. So a thread that has been told both
  // and gets past the test is not going to act on it, and for any other the wait will be ended.
  TaskMeta* stand_in = UncancelledStandIn();
  pthread_testcancel();
  exposed_ =
      cancellation_point_ == Cancellable::kYes && stand_in != nullptr && GlibcCancelIsEnabled();
  if (exposed_) SetThreadsStandIn(stand_in);
}

bool LibraryWait::asynchronously_cancelled() const {
  if (thread_ != nullptr) {  // A handler's pthread_exit() makes it asynchronous during the wait.
    const uint32_t word = thread_->state();
    return LightThread::IsCancelDue(word) && (word & LightThread::kCancelAsynchronous) != 0;
  }
  return asynchronous_ && UncancelledStandIn() == nullptr && GlibcCancelIsEnabled();
}

int LibraryWait::End(int error) {
  if (in_handler_) {
    ReleaseThread();
  } else if (thread_ != nullptr) {
    if (exposed_) thread_->RaiseShield();
    thread_->Return();
    thread_->Attend(error == ECANCELED ? Cancellable::kYes : Cancellable::kNo);
  } else if (CurrentTask() != nullptr) {
    bthread_shield_end();
  } else {
    if (exposed_) SetThreadsStandIn(nullptr);
    if (error == ECANCELED) pthread_testcancel();
    // NOLINTNEXTLINE(concurrency-thread-canceltype-asynchronous,cert-pos47-c): it is put back.
    if (asynchronous_) pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, nullptr);
  }
  return error;
}

// ---- Without a wait ----

void TestCancel() {
  LightThread* thread = InHandler() ? nullptr : LightThread::Current();
  if (thread != nullptr) thread->Attend(Cancellable::kYes);
  pthread_testcancel();
}

void AttendToOthers() {
  LightThread* thread = LightThread::Current();
  if (thread == nullptr || (thread->state() & LightThread::kAttention) == 0 || InHandler()) return;
  thread->Attend(Cancellable::kNo);
}

void WithHandlersPutOff(const std::function<void()>& step) {
  LightThread* thread = LightThread::Current();
  if (thread == nullptr) return step();
  while (!thread->TryEnter(LightThread::kInCall)) thread->Attend(Cancellable::kNo);
  step();
  thread->Return();
  thread->Attend(Cancellable::kNo);
}

BTHREAD_NOINLINE int WithCancellationPutOff(int (*wake)(void*), void* argument) {
  if (CurrentTask() != nullptr) return wake(argument);
  int type = 0;
  pthread_setcanceltype(PTHREAD_CANCEL_DEFERRED, &type);
  const int result = wake(argument);
  pthread_setcanceltype(type, nullptr);
  return result;
}

void Yield() {
  if (InHandler()) return YieldThread();
  WithHandlersPutOff(bthread_yield);
}

namespace {

// It is seldom true: a thread that backs off from a busy lock should not also lose its turn.
BTHREAD_NOINLINE bool IsTimeToYield() {
  constexpr uint8_t kFailuresPerYield = 64;
  static BTHREAD_THREAD_LOCAL uint8_t failures = 0;
  BTHREAD_READS_THREAD_STATE();
  return ++failures % kFailuresPerYield == 0;
}

}  // namespace

void YieldNowAndThen() {
  if (IsTimeToYield() && CurrentTask() != nullptr) Yield();
}

void NeedKernelThread() {
  if (InHandler()) return;
  if (LightThread* thread = LightThread::Current()) {
    thread->Settle();
  } else if (CallerCanPark() && bthread_lock_thread() != 0) {
    HoldThread();
  }
}

}  // namespace bthread::internal
