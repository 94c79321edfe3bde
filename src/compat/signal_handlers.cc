#include "compat/signal_handlers.h"

#include <sys/syscall.h>
#include <ucontext.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <utility>

#include "base/errno_guard.h"
#include "base/may_unwind.h"
#include "compat/compat.h"
#include "compat/signal_router.h"

namespace bthread::internal {
namespace {

// ---- Knowing that a handler is running ----
//
// A handler may be left by a jump or an exit that we do not see, so a flag would not do. Its
// callees are known by their place on the stack instead. After such a jump a deep call may be taken
// for one of them, and then neither parks nor can be cancelled.

struct StackRange {
  uintptr_t low;
  uintptr_t high;  // 0 if no handler has been entered.
};
BTHREAD_THREAD_LOCAL StackRange tls_handler_frames;

BTHREAD_NOINLINE StackRange ExchangeHandlerFrames(StackRange frames) {
  return std::exchange(tls_handler_frames, frames);
}

StackRange FramesBelow(const void* frame) {
  const auto high = reinterpret_cast<uintptr_t>(frame);
  stack_t alternate{};
  const bool on_alternate =
      sigaltstack(nullptr, &alternate) == 0 && (alternate.ss_flags & SS_ONSTACK) != 0;
  return {on_alternate ? reinterpret_cast<uintptr_t>(alternate.ss_sp) : 0, high};
}

// ---- Entry points ----
//
// Other libraries may save an entry point, call it or put it back, so each stands for one handler
// for good. It is a function's address, below the two flags that the kernel is not told about.

using Handler = void (*)(int, siginfo_t*, void*);
constexpr uint64_t kWantsInfo = uint64_t{1} << 63;
constexpr uint64_t kResets = uint64_t{1} << 62;
constexpr size_t kEntryCount = 128;

std::array<Atomic<uint64_t>, kEntryCount> g_bindings{};

Handler HandlerIn(uint64_t binding) { return reinterpret_cast<Handler>(binding & (kResets - 1)); }

void OnSignal(size_t index, int signal, siginfo_t* info, void* context);

template <size_t... kIndex>
constexpr std::array<Handler, kEntryCount> MakeEntries(std::index_sequence<kIndex...> /*all*/) {
  return {[](int signal, siginfo_t* info, void* context) {
    OnSignal(kIndex, signal, info, context);
  }...};
}
constexpr auto kEntries = MakeEntries(std::make_index_sequence<kEntryCount>());

bool HasHandler(const struct sigaction& action) {
  return action.sa_handler != SIG_DFL && action.sa_handler != SIG_IGN;
}

bool Ignores(const struct sigaction& action, int signal) {
  constexpr SignalSet kByDefault =
      SignalBit(SIGCHLD) | SignalBit(SIGCONT) | SignalBit(SIGURG) | SignalBit(SIGWINCH);
  return action.sa_handler == SIG_IGN ||
         (action.sa_handler == SIG_DFL && (SignalBit(signal) & kByDefault) != 0);
}

// A program with more handlers than we have entries gets the rest installed as they are.
struct sigaction Wrap(struct sigaction action) {
  if (!HasHandler(action)) return action;
  const uint64_t binding = reinterpret_cast<uint64_t>(action.sa_sigaction) |
                           ((action.sa_flags & SA_SIGINFO) != 0 ? kWantsInfo : 0) |
                           ((action.sa_flags & SA_RESETHAND) != 0 ? kResets : 0);
  for (size_t index = 0; index < kEntryCount; ++index) {
    uint64_t found = 0;
    // Relaxed: the system call that installs the entry orders this before its use.
    g_bindings[index].compare_exchange_strong(found, binding, memory_order_relaxed);
    if (found != 0 && found != binding) continue;
    action.sa_sigaction = kEntries[index];
    action.sa_flags = static_cast<int>((action.sa_flags | SA_SIGINFO) & ~SA_RESETHAND);
    break;
  }
  return action;
}

struct sigaction Unwrap(struct sigaction action) {
  const auto* entry = std::find(kEntries.begin(), kEntries.end(), action.sa_sigaction);
  if (entry == kEntries.end()) return action;
  const uint64_t binding = g_bindings[entry - kEntries.begin()].load(memory_order_relaxed);
  action.sa_sigaction = HandlerIn(binding);
  if ((binding & kWantsInfo) == 0) action.sa_flags &= ~SA_SIGINFO;
  if ((binding & kResets) != 0) action.sa_flags |= SA_RESETHAND;
  return action;
}

// ---- Deciding where a handler runs ----

// The thread cannot go on until these have been handled.
bool IsFault(int signal) {
  constexpr SignalSet kFaults = SignalBit(SIGSEGV) | SignalBit(SIGBUS) | SignalBit(SIGILL) |
                                SignalBit(SIGFPE) | SignalBit(SIGTRAP) | SignalBit(SIGSYS);
  return (SignalBit(signal) & kFaults) != 0;
}

bool IsBadMoment(const LightThread* thread) {
  if (thread == nullptr) return TaskGroup::Current() != nullptr && CurrentTask() == nullptr;
  const uint32_t state = thread->state();
  return !thread->settled() && (state & (LightThread::kInCall | LightThread::kInWait)) != 0;
}

// True if the signal will be raised again later.
bool PutOff(Handler entry, int signal, const siginfo_t* info) {
  LightThread* thread = LightThread::Current();
  if (!IsBadMoment(thread) || IsFault(signal) || InHandler()) return false;
  const ErrnoGuard keep_errno;
  struct sigaction action {};  // Unless the kernel has called us itself, `info` may be anything.
  sigaction(signal, nullptr, &action);
  if (action.sa_sigaction != entry || (action.sa_flags & SA_SIGINFO) == 0) return false;
  if (thread != nullptr &&
      ((thread->mask() & SignalBit(signal)) == 0 || info->si_code == SI_TKILL)) {
    return thread->Keep(*info);
  }
  // The worker is idle, or still has the mask of its last thread.
  bool claimed = false;
  LightThread::Offer(signal, [&](siginfo_t* copy) {
    *copy = *info;
    return claimed = true;
  });
  return claimed;
}

#ifdef __clang__
__attribute__((no_sanitize("function")))
#endif
BTHREAD_NOINLINE void
Handle(size_t index, int signal, siginfo_t* info, void* context) {
  if (PutOff(kEntries[index], signal, info)) return;
  const uint64_t binding = g_bindings[index].load(memory_order_relaxed);
  if ((binding & kResets) != 0) ::signal(signal, SIG_DFL);
  const StackRange outer = ExchangeHandlerFrames(FramesBelow(__builtin_frame_address(0)));
  HandlerIn(binding)(signal, info, context);  // As the kernel does, whatever arguments it takes.
  ExchangeHandlerFrames(outer);
}

// glibc makes cancellation asynchronous while a thread is blocked in a call, and so in any handler
// that interrupts one. Our code cannot be unwound at every instruction. This frame can, as long as
// it has no destructor to run.
void OnSignal(size_t index, int signal, siginfo_t* info, void* context) {
  int type = 0;
  pthread_setcanceltype(PTHREAD_CANCEL_DEFERRED, &type);
  Handle(index, signal, info, context);
  pthread_setcanceltype(type, nullptr);
}

// ---- The kernel thread's mask ----

// One more than the mask that was last set here; 0 if that is not known. No mask has every bit.
BTHREAD_THREAD_LOCAL SignalSet tls_mask_plus_one = 0;

}  // namespace

int SetAction(int signal, const struct sigaction* action, struct sigaction* before) {
  struct sigaction wrapped {};
  if (action != nullptr) wrapped = Wrap(*action);
  if (action != nullptr && HasHandler(*action)) NoteHandler();
  if (sigaction(signal, action == nullptr ? nullptr : &wrapped, before) != 0) return -1;
  if (before != nullptr) *before = Unwrap(*before);
  if (action != nullptr && Ignores(*action, signal)) LightThread::Discard(signal);
  return 0;
}

BTHREAD_NOINLINE bool IsInHandlersFrames(const void* address) {
  BTHREAD_READS_THREAD_STATE();
  const auto here = reinterpret_cast<uintptr_t>(__builtin_frame_address(0));
  const auto place = reinterpret_cast<uintptr_t>(address);
  return place >= here && place < tls_handler_frames.high;
}

void NoteJumpOutOfHandlers(SignalSet mask) {
  ExchangeHandlerFrames({});
  LightThread* thread = LightThread::Current();
  if (thread != nullptr) thread->SetMask(mask | (thread->mask() & SignalBit(SIGSEGV)));
}

BTHREAD_NOINLINE bool InHandler() {
  BTHREAD_READS_THREAD_STATE();
  if (BTHREAD_LIKELY(tls_handler_frames.high == 0)) return false;
  const auto here = reinterpret_cast<uintptr_t>(__builtin_frame_address(0));
  if (here >= tls_handler_frames.low && here < tls_handler_frames.high) return true;
  NoteJumpOutOfHandlers(KernelMask());
  return false;
}

BTHREAD_NOINLINE void ForgetHandlerFrames() {
  if (ExchangeHandlerFrames({}).high != 0) ForgetKernelMask();
}

Interruption InterruptionBy(int signal) {
  struct sigaction action {};
  if (sigaction(signal, nullptr, &action) != 0 || !HasHandler(action)) return Interruption::kNone;
  return (action.sa_flags & SA_RESTART) != 0 ? Interruption::kRestart : Interruption::kFail;
}

void RaiseHere(const siginfo_t& info) {
  const int saved_errno = errno;
  if (MayUnwind(syscall)(SYS_rt_tgsigqueueinfo, getpid(), CurrentThreadId(), info.si_signo,
                         &info) != 0) {
    MayUnwind(raise)(info.si_signo);
  }
  errno = saved_errno;
}

// libc's call is a cancellation point.
bool TakeFromKernel(SignalSet signals, siginfo_t* info) {
  const ErrnoGuard keep_errno;
  const timespec none{};
  return syscall(SYS_rt_sigtimedwait, &signals, info, &none, sizeof signals) > 0;
}

BTHREAD_NOINLINE void SetOwnKernelMask(SignalSet mask) {
  tls_mask_plus_one = mask + 1;
  SetKernelMask(mask & ~SignalBit(SIGSEGV));
}

BTHREAD_NOINLINE void DropStraySigpipe(SignalSet next_mask) {
  BTHREAD_READS_THREAD_STATE();
  siginfo_t dropped;
  if (((tls_mask_plus_one - 1) & ~next_mask & SignalBit(SIGPIPE)) != 0) {
    TakeFromKernel(SignalBit(SIGPIPE), &dropped);
  }
}

BTHREAD_NOINLINE void SwitchKernelMask(SignalSet mask) {
  BTHREAD_READS_THREAD_STATE();
  if (BTHREAD_LIKELY(tls_mask_plus_one == mask + 1)) return;
  DropStraySigpipe(mask);
  SetOwnKernelMask(mask);
}

BTHREAD_NOINLINE void ForgetKernelMask() { tls_mask_plus_one = 0; }

}  // namespace bthread::internal

using namespace bthread::internal;

BTHREAD_COMPAT_API int bthread_compat_sigaction(int number, const struct sigaction* action,
                                                struct sigaction* before) {
  return SetAction(number, action, before);
}

// libc chooses the flags, since only it knows what siginterrupt() has said.
BTHREAD_COMPAT_API sighandler_t bthread_compat_signal(int number, sighandler_t handler) {
  if (handler == SIG_ERR) return signal(number, handler);
  struct sigaction action {};
  action.sa_handler = handler;
  action.sa_handler = signal(number, Wrap(action).sa_handler);
  const sighandler_t before = Unwrap(action).sa_handler;
  if (before == SIG_ERR || sigaction(number, nullptr, &action) != 0) return SIG_ERR;
  action.sa_handler = handler;
  SetAction(number, &action, nullptr);
  return before;
}

// It is what signal() means in the strict language modes.
BTHREAD_COMPAT_API sighandler_t bthread_compat_sysv_signal(int number, sighandler_t handler) {
  if (handler == SIG_ERR) return signal(number, handler);
  struct sigaction action {};
  action.sa_handler = handler;
  action.sa_flags = static_cast<int>(SA_RESETHAND | SA_NODEFER);
  return SetAction(number, &action, &action) == 0 ? action.sa_handler : SIG_ERR;
}
