// The handler only posts a semaphore. A thread that exists for nothing else writes the dump.

#include "debug/dump_signal.h"

#include <bthread/debug.h>
#include <semaphore.h>
#include <strings.h>
#include <sys/prctl.h>
#include <unistd.h>

#include <charconv>
#include <csignal>
#include <mutex>
#include <new>
#include <optional>
#include <string>

#include "base/atomic.h"
#include "base/errno_guard.h"
#include "base/flags.h"
#include "base/lifecycle.h"
#include "base/platform.h"

namespace bthread::internal {
namespace {

// 0 for no signal. It refuses those that cannot be caught, and those that report a fault.
std::optional<int> ParseSignal(const std::string& text) {
  struct Named {
    const char* name;
    int number;
  };
  static constexpr Named kSignals[] = {{"HUP", SIGHUP},   {"INT", SIGINT},     {"QUIT", SIGQUIT},
                                       {"USR1", SIGUSR1}, {"USR2", SIGUSR2},   {"ALRM", SIGALRM},
                                       {"TERM", SIGTERM}, {"TTIN", SIGTTIN},   {"TTOU", SIGTTOU},
                                       {"URG", SIGURG},   {"WINCH", SIGWINCH}, {"PWR", SIGPWR}};
  if (text.empty()) return 0;
  int number = -1;
  const char* end = text.data() + text.size();
  if (std::from_chars(text.data(), end, number).ptr != end) number = -1;
  const char* name = text.c_str() + (strncasecmp(text.c_str(), "SIG", 3) == 0 ? 3 : 0);
  for (const Named& signal : kSignals) {
    if (signal.number == number || strcasecmp(signal.name, name) == 0) return signal.number;
  }
  if (number == 0 || (number >= SIGRTMIN && number <= SIGRTMAX)) return number;
  return std::nullopt;
}

class DumpSignal {
 public:
  // False if there is no thread to be had.
  bool Set(int signal);
  void Resume(int flagged_signal);

 private:
  static void OnSignal(int signal);
  static void* Serve(void* unused);
  static void Stop();
  static void ResetAfterFork();

  bool EnsureThread();

  std::mutex mutex_;  // Guards all but the atomics and the semaphore.
  struct sigaction displaced_ {};
  pthread_t thread_{};
  bool has_thread_ = false;
  sem_t doorbell_{};
  Atomic<int> signal_{0};
  Atomic<bool> wanted_{false};
};

DumpSignal g_dump_signal;

void DumpSignal::OnSignal(int /*signal*/) {
  const ErrnoGuard keep_errno;
  g_dump_signal.wanted_.store(true, memory_order_relaxed);  // The semaphore publishes it.
  sem_post(&g_dump_signal.doorbell_);
}

void* DumpSignal::Serve(void* /*unused*/) {
  prctl(PR_SET_NAME, "bthread:dump");
  sigset_t blocked;
  pthread_sigmask(SIG_SETMASK, nullptr, &blocked);
  while (!WorldStopped()) {
    // The program may block the signal in all of its own threads.
    sigset_t mask = blocked;
    if (const int signal = g_dump_signal.signal_.load(memory_order_relaxed)) {
      sigdelset(&mask, signal);
    }
    pthread_sigmask(SIG_SETMASK, &mask, nullptr);
    sem_wait(&g_dump_signal.doorbell_);
    if (g_dump_signal.wanted_.exchange(false, memory_order_relaxed)) bthread_dump(STDERR_FILENO);
  }
  return nullptr;
}

void DumpSignal::Stop() {
  const std::lock_guard<std::mutex> lock(g_dump_signal.mutex_);
  if (!g_dump_signal.has_thread_) return;
  sem_post(&g_dump_signal.doorbell_);
  JoinThread(g_dump_signal.thread_);
  g_dump_signal.has_thread_ = false;
}

// The child ignores the signal until it has bthreads: most children only call exec.
void DumpSignal::ResetAfterFork() {
  new (&g_dump_signal.mutex_) std::mutex();
  g_dump_signal.has_thread_ = false;
}

bool DumpSignal::EnsureThread() {
  if (has_thread_) return true;
  AtStopWorld(Stop);
  FullFence();  // Pairs with the fence in RunStopWorldHandlers().
  sem_init(&doorbell_, 0, 0);
  if (WorldStopped()) return true;
  wanted_.store(false, memory_order_relaxed);
  has_thread_ = StartThread(&thread_, Serve, nullptr, ThreadSignals::kBlocked, "dumps") == 0;
  return has_thread_;
}

bool DumpSignal::Set(int signal) {
  const ErrnoGuard keep_errno;
  AtForkInChild(ResetAfterFork);
  const std::lock_guard<std::mutex> lock(mutex_);
  if (signal != 0 && !EnsureThread()) return false;
  const int old_signal = signal_.exchange(signal, memory_order_relaxed);
  if (old_signal == signal) return true;
  if (old_signal != 0) sigaction(old_signal, &displaced_, nullptr);
  if (signal != 0) {
    struct sigaction action {};
    action.sa_handler = OnSignal;
    action.sa_flags = SA_RESTART | SA_ONSTACK;
    sigaction(signal, &action, &displaced_);
  }
  if (has_thread_) sem_post(&doorbell_);  // For it to change its mask.
  return true;
}

// A signal that was set before, as in the parent of a fork, comes ahead of the flag's value.
void DumpSignal::Resume(int flagged_signal) {
  const int signal = signal_.load(memory_order_relaxed);
  if (signal != 0 || flagged_signal != 0) Set(signal != 0 ? signal : flagged_signal);
}

bool AcceptSignal(const std::string& text) {
  const std::optional<int> signal = ParseSignal(text);
  return signal && g_dump_signal.Set(*signal);
}

}  // namespace
}  // namespace bthread::internal

BTHREAD_DEFINE_STRING(bthread_dump_signal, "A signal that dumps all bthreads to standard error",
                      "empty, the number of a real-time signal, or the name or number of HUP, INT, "
                      "QUIT, USR1, USR2, ALRM, TERM, TTIN, TTOU, URG, WINCH or PWR",
                      bthread::internal::AcceptSignal);

void bthread::internal::ResumeDumpSignal() {
  g_dump_signal.Resume(ParseSignal(FLAGS_bthread_dump_signal).value_or(0));
}
