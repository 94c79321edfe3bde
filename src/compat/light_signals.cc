// The signals of a LightThread. Handlers are always run by the kernel: a signal that had to wait is
// raised again, with its details, on a kernel thread that has the LightThread's mask.

#include <bthread/bthread.h>

#include <algorithm>

#include "base/sanitizers.h"
#include "base/scope_exit.h"
#include "compat/light_thread.h"
#include "compat/signal_handlers.h"
#include "compat/signal_router.h"
#include "task/task_table.h"
#include "worker/waiter.h"

namespace bthread::internal {
namespace {

BTHREAD_THREAD_LOCAL bthread_t tls_principal = INVALID_BTHREAD;

// Has at least the signals that are pending for some thread, so that a program which keeps ignoring
// SIGPIPE does not search its threads each time.
Atomic<SignalSet> g_posted{0};

BTHREAD_NOINLINE void SetPrincipal(bthread_t id) { tls_principal = id; }

int SendToKernelThread(pthread_t thread, const siginfo_t& info) {
  return info.si_code == SI_QUEUE ? pthread_sigqueue(thread, info.si_signo, info.si_value)
                                  : pthread_kill(thread, info.si_signo);
}

}  // namespace

BTHREAD_NOINLINE bthread_t LightThread::Principal() {
  BTHREAD_READS_THREAD_STATE();
  return tls_principal;
}

const LightThread* LightThread::Acting() {
  const LightThread* thread = Current();
  return thread != nullptr ? thread : Of(FindRunningTask(Principal()));
}

// Sequentially consistent: see the router's Watch().
bool LightThread::WouldTake(int signal) const {
  return ((~mask_.load(memory_order_seq_cst) | awaited_.load(memory_order_seq_cst)) &
          SignalBit(signal)) != 0;
}

// ---- Sending ----

bool LightThread::Locked::Post(const siginfo_t& info) {
  if (!thread_->pending_.Add(info)) return false;
  g_posted.fetch_or(SignalBit(info.si_signo), memory_order_release);  // Pairs with Discard().
  rouse_ = thread_->WouldTake(info.si_signo);
  if (rouse_) word |= kAttention;
  return true;
}

int LightThread::Send(bthread_t id, const siginfo_t& info) {
  Locked thread(id);
  if (!thread || info.si_signo == 0) return thread ? 0 : ESRCH;
  const bool blocks = (thread->mask() & SignalBit(info.si_signo)) != 0;
  // ThreadSanitizer defers a signal for the stack that it lands on, and a thread that is in a call
  // may have yet to be switched to.
  const bool may_go_astray = UnderThreadSanitizer() && thread.Has(kInCall | kInWait);
  if (thread.Has(kKeepsThread) || (thread.Has(kRunning) && !blocks && !may_go_astray)) {
    thread.word |= kSignalled;
    return SendToKernelThread(thread->kernel_thread_, info);
  }
  // A handler may be waiting for this very signal, as those of a garbage collector do.
  if (thread->deputys_thread_ != 0 && !blocks)
    return SendToKernelThread(thread->deputys_thread_, info);
  if (blocks || InterruptionBy(info.si_signo) != Interruption::kNone) {
    return thread.Post(info) ? 0 : EAGAIN;
  }
  // With no handler it is ignored or acts on the whole process, so any thread will do.
  thread.Unlock();
  RaiseHere(info);
  SetKernelMask(~SignalBit(info.si_signo));
  return 0;
}

bool LightThread::Offer(int signal, const std::function<bool(siginfo_t*)>& claim) {
  bool wanted = false;
  for (uint32_t slot = 0; slot < g_task_table.end(); ++slot) {
    const TaskMeta* task = g_task_table.Find(slot);
    const LightThread* candidate = Of(task);
    if (candidate == nullptr || !candidate->WouldTake(signal)) continue;
    Locked thread(task->id());
    if (!thread || thread.Has(kKeepsThread) || !thread->WouldTake(signal)) continue;
    wanted = true;
    if (thread.Has(kRunning) && !thread.Has(kInCall | kInWait)) continue;
    // A wait for signals takes only one.
    if ((thread->pending() & thread->awaited_.load(memory_order_relaxed)) != 0) continue;
    if (siginfo_t info; claim(&info)) thread.Post(info);
    break;
  }
  return wanted;
}

bool LightThread::RaiseOneKept(SignalSet wanted) {
  const LightThread* acting = Acting();
  if (acting == nullptr || (acting->pending() & wanted) == 0) return false;
  const Locked thread(acting->id());
  siginfo_t info;
  if (!thread || !thread->pending_.Take(wanted, &info)) return false;
  RaiseHere(info);
  return true;
}

void LightThread::Discard(int signal) {
  const SignalSet bit = SignalBit(signal);
  if ((g_posted.fetch_and(~bit, memory_order_acquire) & bit) == 0) return;
  for (uint32_t slot = 0; slot < g_task_table.end(); ++slot) {
    const TaskMeta* task = g_task_table.Find(slot);
    const LightThread* candidate = Of(task);
    if (candidate == nullptr || (candidate->pending() & bit) == 0) continue;
    const Locked thread(task->id());
    for (siginfo_t dropped; thread && thread->pending_.Take(bit, &dropped);) {
    }
  }
}

bool LightThread::Keep(const siginfo_t& info) {
  Locked self(id_);
  if (!self || !self.Post(info)) return false;
  // This covers a wait that has yet to begin, and Rouse() one that has.
  if (self.Has(kInCall) && WouldTake(info.si_signo)) interruption_.Cancel();
  return true;
}

// Under the lock, so the handlers run as that is released.
Interruption LightThread::RaisePending(SignalSet signals) {
  // Real-time signals keep their order, and any that the kernel thread has now have come later.
  const SignalSet queued = pending() & signals & ~mask() & ~(SignalBit(SIGSYS + 1) - 1);
  siginfo_t info;
  while (queued != 0 && TakeFromKernel(queued, &info)) pending_.Add(info);
  Interruption outcome = Interruption::kNone;
  while (pending_.Take(signals, &info)) {
    if ((mask() & SignalBit(info.si_signo)) == 0) {
      outcome = std::max(outcome, InterruptionBy(info.si_signo));
    }
    RaiseHere(info);
  }
  return outcome;
}

// A signal that was sent to the kernel thread must be handled before the thread leaves that or
// blocks the signal. Any system call sees to it.
void LightThread::NoticeSignals(uint32_t word_before) {
  if ((word_before & kSignalled) != 0) KernelMask();
}

// ---- Waking. A handler may neither wake nor start a bthread, so the router does this. ----

bool LightThread::Locked::NeedsDeputy() const {
  return (Has(kInWait) || !Has(kRunning | kInCall)) && (thread_->pending() & ~thread_->mask()) != 0;
}

void LightThread::Rouse(uintptr_t id) {
  Locked thread(id);
  if (!thread) return;
  const SignalSet wanted = ~thread->mask() | thread->awaited_.load(memory_order_relaxed);
  if (thread.Has(kInCall) && (thread->pending() & wanted) != 0) return thread.Interrupt();
  if (!thread.NeedsDeputy() || thread->deputy_ != INVALID_BTHREAD) return;
  // A start takes the scheduler's locks, whose holder may be in a handler that wants this one.
  thread.Unlock();
  bthread_t unused = INVALID_BTHREAD;  // If there can be none, the handler runs after the wait.
  bthread_start_background(&unused, &BTHREAD_ATTR_LARGE, Deputise, reinterpret_cast<void*>(id));
}

// A thread that waits for a lock or a condition must run handlers without losing its place in the
// queue. So another bthread runs them under its name, and it does not go on until they are done.
void* LightThread::Deputise(void* id) {
  const auto principal = reinterpret_cast<bthread_t>(id);
  KeyTable*& keys = CurrentTask()->locals.key_table;
  KeyTable* lent_keys = nullptr;
  SignalSet mask = 0;
  {
    const Locked thread(principal);
    if (!thread || thread->deputy_ != INVALID_BTHREAD || !thread.NeedsDeputy()) return nullptr;
    thread->deputy_ = bthread_self();
    mask = thread->mask();
    if (thread.Has(kInWait)) keys = lent_keys = FindRunningTask(principal)->locals.key_table;
  }
  SetPrincipal(principal);
  const ScopeExit resign([&] {
    if (lent_keys != nullptr) keys = nullptr;
    SetPrincipal(INVALID_BTHREAD);
    ForgetHandlerFrames();
    SetOwnKernelMask(IdleMask());
  });
  DropStraySigpipe(mask);
  SetOwnKernelMask(mask);
  // Handlers run as the lock is released, at the end of each round.
  for (bool more = true; more;) {
    const Locked thread(principal);
    more = thread->deputy_ == bthread_self() && thread.NeedsDeputy();
    thread->deputys_thread_ = more ? pthread_self() : 0;
    if (more) thread->RaisePending(~mask);
    if (!more && thread->deputy_ == bthread_self()) thread->deputy_ = INVALID_BTHREAD;
  }
  return nullptr;
}

// ---- The thread's own calls ----

void LightThread::SetMask(SignalSet mask) {
  mask_.exchange(mask, memory_order_seq_cst);
  NoticeSignals(Change(0, kSignalled));
  if (!settled_) {
    NoteThreadMask(mask);
    DropStraySigpipe(mask);
  }
  if ((pending() & ~mask) != 0) {
    Locked self(id_);
    self.Interrupt();
  }
  SetOwnKernelMask(mask);
}

int LightThread::AwaitSignal(SignalSet signals, siginfo_t* info, Nanos deadline) {
  // It stops waiting under the lock, or Offer() might leave it a second signal that it will not
  // take.
  const auto take = [&](bool last_try) {
    const Locked self(id_);
    const bool found = pending_.Take(signals, info) || TakeFromKernel(signals, info);
    if (found || last_try) awaited_.store(0, memory_order_relaxed);
    return found;
  };
  awaited_.exchange(signals, memory_order_seq_cst);
  if (take(/*last_try=*/deadline == kExpired)) return info->si_signo;
  if (deadline == kExpired) return -EAGAIN;
  NoteAwaited(signals);
  Waiter waiter(WaitReason::kSignal, nullptr, deadline);
  waiter.AllowCancellation();
  const WaitResult ending = waiter.Arm() ? waiter.Wait() : waiter.refusal();
  if (take(/*last_try=*/true)) return info->si_signo;
  return ending == WaitResult::kTimedOut ? -EAGAIN : -ECANCELED;
}

}  // namespace bthread::internal
