// The library's own threads.

#include <fcntl.h>
#include <sched.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <cfenv>
#include <csignal>
#include <cstdio>
#include <cstring>
#include <initializer_list>
#include <new>

#include "base/errno_guard.h"
#include "base/lifecycle.h"
#include "base/log.h"
#include "base/platform.h"
#include "base/signal_set.h"
#include "base/thread_settings.h"

namespace bthread::internal {
namespace {

sigset_t g_program_mask;
pthread_once_t g_program_mask_once = PTHREAD_ONCE_INIT;
Atomic<SignalSet> g_also_blocked{0};
Atomic<bool> g_settings_are_fixed{false};  // Release: publishes g_fixed_settings to OfProcess().

BTHREAD_AT_LOAD void Subscribe() {
  AtForkInChild([] {
    g_program_mask_once = PTHREAD_ONCE_INIT;
    g_also_blocked.store(0, memory_order_relaxed);
    g_settings_are_fixed.store(false, memory_order_relaxed);
  });
}

sigset_t AllButFaults() {
  sigset_t mask;
  sigfillset(&mask);
  for (const int fault : {SIGSEGV, SIGBUS, SIGILL, SIGFPE}) sigdelset(&mask, fault);
  return mask;
}

ThreadSettings g_fixed_settings;

struct Launch {
  void* (*run)(void*);
  void* arg;
  ThreadSettings settings;
};

void* RunLaunch(void* pointer) {
  const Launch launch = *static_cast<Launch*>(pointer);
  delete static_cast<Launch*>(pointer);
  launch.settings.ApplyToThisThread();
  fesetenv(FE_DFL_ENV);  // That is inherited too.
  return launch.run(launch.arg);
}

int CreateWithMask(pthread_t* thread, void* (*run)(void*), void* arg, const sigset_t& mask) {
#ifdef PTHREAD_ATTR_NO_SIGMASK_NP
  pthread_attr_t attr;
  pthread_attr_init(&attr);
  int error = pthread_attr_setsigmask_np(&attr, &mask);
  if (error == 0) error = pthread_create(thread, &attr, run, arg);
  pthread_attr_destroy(&attr);
#else
  sigset_t own;  // A thread inherits its creator's mask.
  pthread_sigmask(SIG_SETMASK, &mask, &own);
  const int error = pthread_create(thread, nullptr, run, arg);
  pthread_sigmask(SIG_SETMASK, &own, nullptr);
#endif
  return error;
}

}  // namespace

ThreadSettings ThreadSettings::Of(pid_t thread) {
  const ErrnoGuard keep_errno;
  ThreadSettings found{};
  found.has_cpus = sched_getaffinity(thread, sizeof found.cpus, found.cpus.data()) == 0;
  found.policy = sched_getscheduler(thread);
  errno = 0;
  found.niceness = getpriority(PRIO_PROCESS, thread);
  // A thread that keeps its priority from its children keeps it from ours too.
  found.has_priority = errno == 0 && found.policy >= 0 &&
                       (found.policy & SCHED_RESET_ON_FORK) == 0 &&
                       sched_getparam(thread, &found.parameters) == 0;
  if (!found.has_priority) found.policy = SCHED_OTHER;
  return found;
}

ThreadSettings ThreadSettings::OfProcess() {
  return g_settings_are_fixed.load(memory_order_acquire) ? g_fixed_settings : Of(getpid());
}

void ThreadSettings::ApplyToThisThread() const {
  if (has_cpus) sched_setaffinity(0, sizeof cpus, cpus.data());
  if (!has_priority) return;
  sched_setscheduler(0, policy, &parameters);
  setpriority(PRIO_PROCESS, CurrentThreadId(), niceness);
}

// Other threads of ours may start before main has blocked anything, so only these count.
sigset_t ProgramMask() {
  pthread_once(&g_program_mask_once,
               [] { pthread_sigmask(SIG_SETMASK, nullptr, &g_program_mask); });
  return ToSigset(ToSignalSet(g_program_mask) | g_also_blocked.load(memory_order_relaxed));
}

// Relaxed: the caller orders this before later workers through its pool's mutex.
void AddToProgramMask(SignalSet signals) { g_also_blocked.fetch_or(signals, memory_order_relaxed); }

int StartThread(pthread_t* thread, void* (*run)(void*), void* arg, ThreadSignals signals,
                const char* purpose) {
  const ErrnoGuard keep_errno;
  const sigset_t mask = signals == ThreadSignals::kBlocked ? AllButFaults() : ProgramMask();
  auto* launch = new (std::nothrow) Launch{run, arg, ThreadSettings::OfProcess()};
  const int error = launch == nullptr ? EAGAIN : CreateWithMask(thread, RunLaunch, launch, mask);
  if (error != 0) delete launch;
  static RateLimit limit;
  if (error != 0 && limit.Allow()) {
    LogError(
        "cannot create a thread for %s (error %d): check the limits on threads (RLIMIT_NPROC, "
        "pids.max, kernel.threads-max) and on address space (RLIMIT_AS)",
        purpose, error);
  }
  return error;
}

void FixThreadSettings() {
  if (g_settings_are_fixed.load(memory_order_relaxed)) return;
  g_fixed_settings = ThreadSettings::Of(getpid());
  g_settings_are_fixed.store(true, memory_order_release);
}

void JoinThread(pthread_t thread) {
  int cancel_state = 0;
  pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
  pthread_join(thread, nullptr);
  pthread_setcancelstate(cancel_state, nullptr);
}

void DetachThread(pthread_t thread) { pthread_detach(thread); }

pid_t CurrentThreadId() { return static_cast<pid_t>(syscall(SYS_gettid)); }

int RealTimePriority() {
  const ErrnoGuard keep_errno;
  sched_param parameters{};
  sched_getparam(0, &parameters);
  return parameters.sched_priority;
}

bool IsThreadBlocked(pid_t thread) {
  const ErrnoGuard keep_errno;
  // The CPU clock of a thread moves between two readings if, and only if, it is on a CPU. This is
  // the kernel's encoding of that clock, which pthread_getcpuclockid() also uses.
  const auto clock = static_cast<clockid_t>(~static_cast<uint32_t>(thread) << 3 | 6);
  timespec before{};
  timespec after{};
  if (clock_gettime(clock, &before) != 0 || clock_gettime(clock, &after) != 0) return false;
  if (before.tv_nsec != after.tv_nsec) return false;

  // Only /proc tells a sleeper from a thread that waits for a CPU. Without it, both are blocked.
  std::array<char, 64> text{};
  snprintf(text.data(), text.size(), "/proc/self/task/%d/stat", thread);
  const int fd = open(text.data(), O_RDONLY | O_CLOEXEC);
  if (fd < 0) return errno == ENOENT || errno == EACCES;
  text = {};
  const bool has_text = read(fd, text.data(), text.size() - 1) > 0;  // "ID (NAME) STATE ..."
  close(fd);
  const char* end_of_name = has_text ? strrchr(text.data(), ')') : nullptr;
  return end_of_name != nullptr && strncmp(end_of_name, ") R", 3) != 0;
}

}  // namespace bthread::internal
