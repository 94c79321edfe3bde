// A handler that the program installs later takes the place of ours. If that one cannot run on the
// signal stack, an overflow would kill the process without a word, so ours is put in front again.
// The program may have kept our earlier handler, to call it or to put it back, so each displaced
// handler gets an entry point of its own: a chain then never loops or skips a link.

#include "debug/fault_handler.h"

#include <pthread.h>
#include <sys/auxv.h>
#include <ucontext.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <cstdlib>
#include <utility>

#include "base/atomic.h"

namespace bthread::internal {
namespace {

using Handler = void (*)(int, siginfo_t*, void*);

constexpr size_t kMaxDisplaced = 8;

Relaxed<bool (*)(const Fault&)> g_claim;  // Published with the first displaced action.

// Written once each, by the thread that starts the runtime and then by the monitor.
std::array<struct sigaction, kMaxDisplaced> g_displaced;
Atomic<size_t> g_displaced_count{0};

// The most that the kernel pushes for a signal, with x86-64's red zone.
uintptr_t SignalFrameBytes() {
  constexpr unsigned long kAuxiliaryEntry = 51;  // AT_MINSIGSTKSZ, which older kernels lack.
  return std::max<uintptr_t>(getauxval(kAuxiliaryEntry), 2048) + 128;
}

Fault FaultOf(const siginfo_t& info, const ucontext_t& context) {
#if defined(__x86_64__)
  const uintptr_t stack_pointer = context.uc_mcontext.gregs[REG_RSP];
#else
  const uintptr_t stack_pointer = context.uc_mcontext.sp;
#endif
  // The kernel names no address when it cannot push the frame of another signal.
  const uintptr_t address = info.si_code == SI_KERNEL ? stack_pointer - SignalFrameBytes()
                                                      : reinterpret_cast<uintptr_t>(info.si_addr);
  return {address, stack_pointer, info.si_code == SI_KERNEL};
}

void RestoreDefaultAction() {
  struct sigaction action {};
  action.sa_handler = SIG_DFL;
  sigaction(SIGSEGV, &action, nullptr);
}

// Which of our entry points it is, or kMaxDisplaced if it is none.
size_t IndexOfEntry(Handler handler);

// A program that saves our handler with signal() and puts it back, or calls it, passes it nothing
// but the number. So the other arguments of an entry point hold something only if every handler
// that the signal has come through takes them.
bool DetailsReach(size_t index) {
  struct sigaction present {};
  if (sigaction(SIGSEGV, nullptr, &present) != 0 || (present.sa_flags & SA_SIGINFO) == 0) {
    return false;
  }
  const size_t front = IndexOfEntry(present.sa_sigaction);
  if (front >= g_displaced_count.load(memory_order_acquire)) return true;  // Pairs with EntryFor().
  for (size_t later = index + 1; later <= front; ++later) {
    if ((g_displaced[later].sa_flags & SA_SIGINFO) == 0) return false;
  }
  return true;
}

// It returns to the instruction that faulted if that will fault again, so that a core shows that
// and not us.
void DieOnReturn(bool recurs) {
  RestoreDefaultAction();
  if (!recurs) raise(SIGSEGV);
}

void HandleFault(size_t index, siginfo_t* info, void* context) {
  if (index >= g_displaced_count.load(memory_order_acquire)) return;  // Pairs with EntryFor().
  const struct sigaction& displaced = g_displaced[index];
  const bool detailed = DetailsReach(index);
  const bool sent = detailed && info->si_code <= 0;  // By kill() or the like.
  const bool recurs = detailed && !sent && info->si_code != SI_KERNEL;
  if (detailed && !sent && g_claim.get()(FaultOf(*info, *static_cast<ucontext_t*>(context)))) {
    DieOnReturn(recurs);
  } else if (displaced.sa_handler == SIG_DFL || displaced.sa_handler == SIG_IGN) {
    if (!sent || displaced.sa_handler == SIG_DFL) DieOnReturn(recurs);
  } else if ((displaced.sa_flags & SA_SIGINFO) != 0) {
    displaced.sa_sigaction(SIGSEGV, info, context);
  } else {
    displaced.sa_handler(SIGSEGV);
  }
}

template <size_t... kIndex>
constexpr std::array<Handler, kMaxDisplaced> MakeEntries(std::index_sequence<kIndex...> /*all*/) {
  return {[](int /*signal*/, siginfo_t* info, void* context) {
    HandleFault(kIndex, info, context);
  }...};
}
constexpr auto kEntries = MakeEntries(std::make_index_sequence<kMaxDisplaced>());

size_t IndexOfEntry(Handler handler) {
  return std::find(kEntries.begin(), kEntries.end(), handler) - kEntries.begin();
}

// The entry point that passes faults on to `action`; null if they are all taken.
Handler EntryFor(const struct sigaction& action) {
  const size_t count = g_displaced_count.load(memory_order_relaxed);
  for (size_t index = 0; index < count; ++index) {
    if (g_displaced[index].sa_handler == action.sa_handler) return kEntries[index];
  }
  if (count == kMaxDisplaced) return nullptr;
  g_displaced[count] = action;
  g_displaced_count.store(count + 1, memory_order_release);  // Pairs with HandleFault().
  return kEntries[count];
}

void StepInFront(bool even_if_on_signal_stack) {
  struct sigaction found {};
  sigaction(SIGSEGV, nullptr, &found);
  // One of ours that has been put back with signal() has lost its flags.
  const bool is_ours = IndexOfEntry(found.sa_sigaction) != kMaxDisplaced;
  if ((found.sa_flags & SA_ONSTACK) != 0 && (is_ours || !even_if_on_signal_stack)) return;
  struct sigaction ours = found;  // With its mask and flags, the kernel runs us as it would that.
  if (!is_ours) ours.sa_sigaction = EntryFor(found);
  ours.sa_flags |= SA_SIGINFO | SA_ONSTACK;
  if (ours.sa_sigaction == nullptr) return;
  struct sigaction replaced {};
  sigaction(SIGSEGV, &ours, &replaced);
  // If the program has installed another between the two calls, that one stays.
  if (replaced.sa_handler != found.sa_handler) sigaction(SIGSEGV, &replaced, nullptr);
}

}  // namespace

void InstallFaultHandler(bool (*claim)(const Fault&)) {
  g_claim.set(claim);
  StepInFront(/*even_if_on_signal_stack=*/true);
}

void KeepFaultHandlerInFront() { StepInFront(/*even_if_on_signal_stack=*/false); }

void UnblockFaults() {
  sigset_t segv;
  sigemptyset(&segv);
  sigaddset(&segv, SIGSEGV);
  pthread_sigmask(SIG_UNBLOCK, &segv, nullptr);
}

void DieOfFault() {
  RestoreDefaultAction();
  UnblockFaults();
  raise(SIGSEGV);
  abort();
}

}  // namespace bthread::internal
