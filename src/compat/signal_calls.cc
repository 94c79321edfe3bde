// Masks, and sending and waiting for signals.

#include <poll.h>
#include <unistd.h>

#include <algorithm>
#include <csetjmp>

#include "base/errno_guard.h"
#include "base/may_unwind.h"
#include "compat/calls.h"
#include "compat/compat.h"
#include "compat/kernel_thread.h"
#include "compat/signal_handlers.h"
#include "compat/signal_router.h"
#include "worker/waiter.h"

namespace bthread::internal {
namespace {

// The kernel undoes what a handler changes.
int ChangeMaskInHandler(int how, const sigset_t* change, sigset_t* before) {
  const int error = MayUnwind(pthread_sigmask)(how, change, before);
  while (LightThread::RaiseOneKept(~KernelMask())) {
  }
  return error;
}

// Nothing tells a handler that a signal has been kept for its thread, so it looks now and then.
int Suspend(const sigset_t& mask) {
  const LightThread* thread = InHandler() ? LightThread::Acting() : nullptr;
  const SignalSet open = ~ToSignalSet(mask);
  if (thread == nullptr || (thread->mask() & open) == 0) return sigsuspend(&mask);
  const SignalsBlocked until_the_wait;
  const timespec nap = ToTimespec(kMillisecond);
  while (ppoll(nullptr, 0, &nap, &mask) == 0) LightThread::RaiseOneKept(open);
  return -1;
}

int ChangeMask(int how, const sigset_t* change, sigset_t* before) {
  if (InHandler()) return ChangeMaskInHandler(how, change, before);
  LightThread* thread = LightThread::Current();
  if (thread == nullptr) {
    const int error = MayUnwind(pthread_sigmask)(how, change, before);
    ForgetKernelMask();
    if (change != nullptr && IsMainThread()) NoteMainThreadMask(KernelMask());
    return error;
  }
  if (change != nullptr && how != SIG_BLOCK && how != SIG_UNBLOCK && how != SIG_SETMASK)
    return EINVAL;
  // The kernel is asked, because siglongjmp() and other libraries change the mask too.
  const SignalSet old = KernelMask() | (thread->mask() & SignalBit(SIGSEGV));
  const SignalSet given = change == nullptr ? 0 : ToSignalSet(*change);
  if (before != nullptr) *before = ToSigset(old);
  if (change == nullptr) return 0;
  thread->SetMask(how == SIG_SETMASK ? given : (how == SIG_BLOCK ? old | given : old & ~given));
  thread->Attend(Cancellable::kNo);
  return 0;
}

// Returns whether the signal was blocked, or -1 with errno.
int ChangeMaskOf(int signal, int how) {
  sigset_t change{};
  sigset_t before{};
  if (sigaddset(&change, signal) != 0) return -1;
  ChangeMask(how, &change, &before);
  return sigismember(&before, signal);
}

// libc would restore the mask behind our back. A jump in a handler is taken to leave it, unless the
// buffer is one of the handler's own variables.
void PrepareToJump(const sigjmp_buf place) {
  const bool restores = place->__mask_was_saved != 0;
  if (!InHandler()) {
    if (restores) ChangeMask(SIG_SETMASK, &place->__saved_mask, nullptr);
  } else if (!IsInHandlersFrames(place)) {
    NoteJumpOutOfHandlers(restores ? ToSignalSet(place->__saved_mask) : KernelMask());
  }
}

// `value` is null for pthread_kill().
int Send(pthread_t id, int signal, const sigval* value) {
  if (IsKernelThread(id)) {
    return value == nullptr ? pthread_kill(GlibcId(id), signal)
                            : pthread_sigqueue(GlibcId(id), signal, *value);
  }
  if (signal < 0 || signal > SIGRTMAX || (signal > SIGSYS && signal < SIGRTMIN)) return EINVAL;
  const int saved_errno = errno;
  siginfo_t info{};
  info.si_signo = signal;
  info.si_code = value == nullptr ? SI_TKILL : SI_QUEUE;
  info.si_pid = getpid();
  info.si_uid = getuid();
  if (value != nullptr) info.si_value = *value;
  if (signal != 0 && !InHandler() && id != bthread_self()) StartRouter();
  int error = LightThread::Send(id, info);
  if (error == ESRCH && id == bthread_self()) {
    error = signal == 0 ? 0 : raise(signal);
  } else if (error == ESRCH && HasEndedUnjoined(id)) {
    error = 0;
  }
  errno = saved_errno;
  return error;
}

int AwaitSignal(const sigset_t* set, siginfo_t* info, const timespec* timeout) {
  if (!IsValidDuration(timeout)) return FailWithErrno(EINVAL);
  const Nanos deadline = DeadlineAfter(timeout);
  return BlockingCall(Manner::kOnlyForSignals)
      .Make(
          [&] {
            siginfo_t taken;
            const int result =
                LightThread::Current()->AwaitSignal(ToSignalSet(*set), &taken, deadline);
            if (result > 0 && taken.si_code == SI_TKILL) taken.si_code = SI_USER;  // As glibc does.
            if (result > 0 && info != nullptr) *info = taken;
            return result;
          },
          [&] {
            if (InHandler()) LightThread::RaiseOneKept(ToSignalSet(*set));
            return sigtimedwait(set, info, timeout);
          });
}

int ParkUntilInterrupted() {
  Waiter waiter(WaitReason::kSignal, nullptr);
  waiter.AllowCancellation();
  if (waiter.Arm()) waiter.Wait();
  return -ECANCELED;
}

}  // namespace
}  // namespace bthread::internal

using namespace bthread::internal;

BTHREAD_COMPAT_API int bthread_compat_pthread_sigmask(int how, const sigset_t* change,
                                                      sigset_t* before) {
  return ChangeMask(how, change, before);
}

BTHREAD_COMPAT_API int bthread_compat_sigprocmask(int how, const sigset_t* change,
                                                  sigset_t* before) {
  const int error = ChangeMask(how, change, before);
  return error == 0 ? 0 : FailWithErrno(error);
}

BTHREAD_COMPAT_API int bthread_compat_sighold(int signal) {
  return std::min(ChangeMaskOf(signal, SIG_BLOCK), 0);
}

BTHREAD_COMPAT_API int bthread_compat_sigrelse(int signal) {
  return std::min(ChangeMaskOf(signal, SIG_UNBLOCK), 0);
}

BTHREAD_COMPAT_API sighandler_t bthread_compat_sigset(int signal, sighandler_t handler) {
  const bool holds = handler == SIG_HOLD;
  struct sigaction action {};
  action.sa_handler = handler;
  if (SetAction(signal, holds ? nullptr : &action, &action) != 0) return SIG_ERR;
  return ChangeMaskOf(signal, holds ? SIG_BLOCK : SIG_UNBLOCK) == 1 ? SIG_HOLD : action.sa_handler;
}

BTHREAD_COMPAT_API int bthread_compat_sigignore(int signal) {
  struct sigaction action {};
  action.sa_handler = SIG_IGN;
  return SetAction(signal, &action, nullptr);
}

BTHREAD_COMPAT_API void bthread_compat_siglongjmp(sigjmp_buf place, int value) {
  PrepareToJump(place);
  siglongjmp(place, value);  // NOLINT(cert-err52-cpp): it is the program's jump.
}

// What _FORTIFY_SOURCE makes of every kind of jump.
extern "C" [[noreturn]] void __longjmp_chk(sigjmp_buf place, int value) noexcept;
BTHREAD_COMPAT_API void bthread_compat_longjmp_chk(sigjmp_buf place, int value) {
  PrepareToJump(place);
  __longjmp_chk(place, value);
}

BTHREAD_COMPAT_API int bthread_compat_sigpending(sigset_t* set) {
  if (sigpending(set) != 0) return -1;
  const LightThread* thread = LightThread::Acting();
  if (thread != nullptr) *set = ToSigset(ToSignalSet(*set) | (thread->pending() & thread->mask()));
  return 0;
}

BTHREAD_COMPAT_API int bthread_compat_pthread_kill(pthread_t id, int signal) {
  return Send(id, signal, nullptr);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_sigqueue(pthread_t id, int signal,
                                                       const sigval value) {
  return Send(id, signal, &value);
}

BTHREAD_COMPAT_API int bthread_compat_raise(int signal) {
  const LightThread* thread = LightThread::Acting();
  if (thread == nullptr || signal < 1 || signal > kLastSignal) return raise(signal);
  // What a handler raises can be left to the kernel, unless it will still be blocked afterwards.
  if (InHandler() && (thread->mask() & KernelMask() & SignalBit(signal)) == 0) return raise(signal);
  const int error = Send(thread->id(), signal, nullptr);
  return error == 0 ? 0 : FailWithErrno(error);
}

BTHREAD_COMPAT_API int bthread_compat_sigtimedwait(const sigset_t* set, siginfo_t* info,
                                                   const timespec* timeout) {
  return AwaitSignal(set, info, timeout);
}

BTHREAD_COMPAT_API int bthread_compat_sigwaitinfo(const sigset_t* set, siginfo_t* info) {
  return AwaitSignal(set, info, nullptr);
}

BTHREAD_COMPAT_API int bthread_compat_sigwait(const sigset_t* set, int* signal) {
  const int saved_errno = errno;
  int result = 0;
  while ((result = AwaitSignal(set, nullptr, nullptr)) < 0 && errno == EINTR) {
  }
  if (result < 0) return errno;
  *signal = result;
  errno = saved_errno;
  return 0;
}

BTHREAD_COMPAT_API int bthread_compat_sigsuspend(const sigset_t* mask) {
  return BlockingCall(Manner::kOnlyForSignals, mask).Make(ParkUntilInterrupted, [&] {
    return Suspend(*mask);
  });
}

BTHREAD_COMPAT_API int bthread_compat_sigpause(int signal) {
  sigset_t mask{};
  ChangeMask(SIG_BLOCK, nullptr, &mask);
  return sigdelset(&mask, signal) != 0 ? -1 : bthread_compat_sigsuspend(&mask);
}

BTHREAD_COMPAT_API int bthread_compat_pause() {
  return BlockingCall(Manner::kOnlyForSignals).Make(ParkUntilInterrupted, pause);
}
