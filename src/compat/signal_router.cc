#include "compat/signal_router.h"

#include <fcntl.h>
#include <sys/signalfd.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <mutex>
#include <new>
#include <utility>

#include "base/errno_guard.h"
#include "base/lifecycle.h"
#include "base/log.h"
#include "compat/light_thread.h"
#include "compat/signal_handlers.h"
#include "io/system_poll.h"
#include "pool/task_control.h"
#include "task/task_table.h"

namespace bthread::internal {
namespace {

struct Job {
  void (*run)(uintptr_t);  // Null ends the router.
  uintptr_t argument;
};

// The sets are written under the mutex, and read without it to see that nothing would change.
struct Router {
  std::mutex mutex;
  Atomic<SignalSet> idle_mask{0};
  Atomic<SignalSet> main_mask{0};
  // Each has at least the signals that some LightThread leaves open, or waits for.
  Atomic<SignalSet> open{0};
  Atomic<SignalSet> awaited{0};
  SignalSet watched = 0;

  Atomic<bool> has_threads{false};
  pthread_t thread{};
  int signal_fd = -1;
  int jobs_out = -1;
  Atomic<int> jobs_in{-1};  // A pipe, which a handler may write to. Set once the thread runs.
};

Router g_router;
Relaxed<bool> g_has_handlers;

// No handler may longjmp() out from under the mutex.
struct RouterLock {
  const ErrnoGuard keep_errno;
  const SignalsBlocked blocked;
  const std::lock_guard<std::mutex> lock{g_router.mutex};
};

void CloseDescriptors(int jobs_in) {
  for (const int fd : {g_router.signal_fd, g_router.jobs_out, jobs_in}) syscall(SYS_close, fd);
  g_router.signal_fd = g_router.jobs_out = -1;
}

BTHREAD_AT_LOAD void Subscribe() {
  g_router.main_mask.store(KernelMask(), memory_order_relaxed);
  AtForkInChild([] {
    CloseDescriptors(g_router.jobs_in.load(memory_order_relaxed));
    new (&g_router) Router();
    g_router.main_mask.store(KernelMask(), memory_order_relaxed);
  });
  AtStopWorld([] {
    if (g_router.jobs_in.load(memory_order_acquire) < 0) return;
    RunOnRouter(nullptr, 0);
    JoinThread(g_router.thread);
    g_router.jobs_in.store(-1, memory_order_relaxed);
  });
}

void* Serve(void* unused);

// Under the lock.
void Start() {
  if (g_router.jobs_in.load(memory_order_relaxed) >= 0 || WorldStopped()) return;
  const sigset_t watched = ToSigset(g_router.watched);
  g_router.signal_fd = signalfd(-1, &watched, SFD_CLOEXEC);
  std::array<int, 2> ends{-1, -1};
  const bool opened = g_router.signal_fd >= 0 && pipe2(ends.data(), O_CLOEXEC) == 0;
  g_router.jobs_out = ends[0];
  if (opened &&
      StartThread(&g_router.thread, Serve, nullptr, ThreadSignals::kBlocked, "signals") == 0) {
    return g_router.jobs_in.store(ends[1], memory_order_release);
  }
  CloseDescriptors(ends[1]);
  static RateLimit limit;
  if (!opened && limit.Allow()) {
    LogError("signals cannot wake parked threads: descriptors have run out (RLIMIT_NOFILE)");
  }
}

// Under the lock. The main thread is left what it can take, since the kernel prefers it too.
void UpdateWatched() {
  const SignalSet watched =
      (g_router.open.load(memory_order_relaxed) & g_router.main_mask.load(memory_order_relaxed)) |
      g_router.awaited.load(memory_order_relaxed);
  const sigset_t set = ToSigset(watched);
  if (std::exchange(g_router.watched, watched) != watched && g_router.signal_fd >= 0) {
    signalfd(g_router.signal_fd, &set, 0);
  }
  if (watched != 0) Start();
}

// A thread that wants a signal says so and then reads the set, and Route() clears the set and then
// reads what each thread wants. Both are sequentially consistent, so one sees the other.
void Watch(Atomic<SignalSet>* set, SignalSet signals) {
  if ((signals & ~set->load(memory_order_seq_cst)) == 0) return;
  const RouterLock lock;
  set->fetch_or(signals, memory_order_seq_cst);
  UpdateWatched();
}

// False if it is for a thread that is running, and still pending.
bool Route(int signal) {
  const SignalSet bit = SignalBit(signal);
  const RouterLock lock;
  const SignalSet open = g_router.open.fetch_and(~bit, memory_order_seq_cst);
  const SignalSet awaited = g_router.awaited.fetch_and(~bit, memory_order_seq_cst);
  bool claimed = false;
  const bool wanted = LightThread::Offer(signal, [&](siginfo_t* info) {
    claimed = true;
    return TakeFromKernel(bit, info);
  });
  if (wanted) {
    g_router.open.exchange(open, memory_order_seq_cst);
    g_router.awaited.exchange(awaited, memory_order_seq_cst);
  }
  UpdateWatched();
  return claimed || !wanted;
}

SignalSet PendingAndWatched() {
  sigset_t pending;
  sigpending(&pending);
  const RouterLock lock;
  return ToSignalSet(pending) & g_router.watched;
}

BTHREAD_THREAD_LOCAL bool tls_is_router = false;

void* Serve(void* unused) {
  pthread_setname_np(pthread_self(), "bthread_signals");
  tls_is_router = true;
  PlainThreadSlotCache();  // So that starting a deputy, under a lock, allocates nothing.
  std::array requests{PollRequest(g_router.jobs_out, POLLIN),
                      PollRequest(g_router.signal_fd, POLLIN)};
  for (;;) {
    PollUntil(requests.data(), requests.size(), kNever);
    // The program has closed descriptors that are not its own.
    if (((EventsFound(requests[0]) | EventsFound(requests[1])) & ~POLLIN) != 0) return unused;
    if (requests[0].revents != 0) {
      std::array<Job, 64> jobs;
      const ssize_t bytes = read(g_router.jobs_out, jobs.data(), sizeof jobs);
      for (ssize_t i = 0; i < bytes / static_cast<ssize_t>(sizeof(Job)); ++i) {
        if (jobs[i].run == nullptr) return unused;
        jobs[i].run(jobs[i].argument);
      }
    }
    if (requests[1].revents == 0) continue;
    bool routed = true;
    for (SignalSet left = PendingAndWatched(); left != 0; left &= left - 1) {
      routed &= Route(LowestSignal(left));
    }
    // That thread may be in a handler, with the signal blocked for a long time yet.
    if (!routed) PollUntil(requests.data(), 1, Now() + kMillisecond);
  }
}

void BlockWhenIdle(SignalSet signals) {
  if ((signals & ~IdleMask()) == 0) return;
  const RouterLock lock;
  AddToProgramMask(signals);
  g_router.idle_mask.fetch_or(signals, memory_order_relaxed);
  const TaskControl* control = TaskControl::IfStarted();
  if (control == nullptr) return;
  for (WorkerPool* pool : control->pools()) {
    pool->RunOnIdleWorkers([] { SwitchKernelMask(IdleMask()); });
  }
}

}  // namespace

SignalSet IdleMask() { return g_router.idle_mask.load(memory_order_relaxed); }

void NoteThreadMask(SignalSet mask) {
  if (!g_router.has_threads.load(memory_order_relaxed)) {
    BlockWhenIdle(ToSignalSet(ProgramMask()) | g_router.main_mask.load(memory_order_relaxed));
    g_router.has_threads.store(true, memory_order_relaxed);
  }
  BlockWhenIdle(mask);
  Watch(&g_router.open, ~mask & kBlockableSignals);
}

void NoteMainThreadMask(SignalSet mask) {
  if (g_router.main_mask.exchange(mask, memory_order_relaxed) == mask ||
      !g_router.has_threads.load(memory_order_relaxed)) {
    return;
  }
  BlockWhenIdle(mask);
  const RouterLock lock;
  UpdateWatched();
}

void NoteAwaited(SignalSet signals) { Watch(&g_router.awaited, signals); }

void NoteHandler() {
  g_has_handlers.set(true);
  FullFence();  // Pairs with the one below.
  const bool has_bthreads =
      g_router.has_threads.load(memory_order_relaxed) || TaskControl::IfStarted() != nullptr;
  if (has_bthreads && !InHandler()) StartRouter();
}

bool HasHandlers() { return g_has_handlers.get(); }

void StartRouterIfHandlersNeedIt() {
  FullFence();
  if (HasHandlers()) StartRouter();
}

void StartRouter() {
  if (g_router.jobs_in.load(memory_order_relaxed) >= 0) return;
  const RouterLock lock;
  Start();
}

void RunOnRouter(void (*job)(uintptr_t), uintptr_t argument) {
  if (tls_is_router) return job(argument);  // It would wait for itself if the pipe were full.
  const ErrnoGuard keep_errno;
  const Job message{job, argument};
  const int fd = g_router.jobs_in.load(memory_order_acquire);  // Pairs with Start().
  while (fd >= 0 && syscall(SYS_write, fd, &message, sizeof message) < 0 && errno == EINTR) {
  }
}

}  // namespace bthread::internal
