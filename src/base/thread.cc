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

namespace bthread::internal {
namespace {

sigset_t g_program_mask;
pthread_once_t g_program_mask_once = PTHREAD_ONCE_INIT;
Atomic<bool> g_settings_are_fixed{false};  // Release: publishes g_fixed_settings to NewLaunch().

BTHREAD_AT_LOAD void Subscribe() {
  AtForkInChild([] {
    g_program_mask_once = PTHREAD_ONCE_INIT;
    g_settings_are_fixed.store(false, memory_order_relaxed);
  });
}

sigset_t AllButFaults() {
  sigset_t mask;
  sigfillset(&mask);
  for (const int fault : {SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGABRT}) sigdelset(&mask, fault);
  return mask;
}

// A new thread inherits these from its creator, which may have bound itself to one CPU or changed
// its priority for reasons of its own. What tools such as taskset and renice call the process is
// its main thread.
class ProcessSettings {
 public:
  void Read() {
    const pid_t process = getpid();
    has_cpus_ = sched_getaffinity(process, sizeof cpus_, cpus_.data()) == 0;
    policy_ = sched_getscheduler(process);
    errno = 0;
    niceness_ = getpriority(PRIO_PROCESS, process);
    // A main thread that keeps its priority from its children keeps it from us too.
    has_priority_ = errno == 0 && policy_ >= 0 && (policy_ & SCHED_RESET_ON_FORK) == 0 &&
                    sched_getparam(process, &parameters_) == 0;
  }

  // Where the kernel refuses a change, the thread keeps what it has.
  void ApplyToThisThread() const {
    if (has_cpus_) sched_setaffinity(0, sizeof cpus_, cpus_.data());
    if (!has_priority_) return;
    sched_setscheduler(0, policy_, &parameters_);
    setpriority(PRIO_PROCESS, CurrentThreadId(), niceness_);
  }

 private:
  bool has_cpus_;
  bool has_priority_;
  std::array<cpu_set_t, 8> cpus_;  // Room for 8,192.
  int policy_;
  sched_param parameters_;
  int niceness_;
};

ProcessSettings g_fixed_settings;

struct Launch {
  void* (*run)(void*);
  void* arg;
  ProcessSettings settings;
};

Launch* NewLaunch(void* (*run)(void*), void* arg) {
  auto* launch = new (std::nothrow) Launch{run, arg, {}};
  if (launch == nullptr) return nullptr;
  if (g_settings_are_fixed.load(memory_order_acquire)) {
    launch->settings = g_fixed_settings;
  } else {
    launch->settings.Read();
  }
  return launch;
}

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

// Other threads of ours may start before main has blocked anything, so only these count.
sigset_t ProgramMask() {
  pthread_once(&g_program_mask_once,
               [] { pthread_sigmask(SIG_SETMASK, nullptr, &g_program_mask); });
  return g_program_mask;
}

int StartThread(pthread_t* thread, void* (*run)(void*), void* arg, ThreadSignals signals,
                const char* purpose) {
  const ErrnoGuard keep_errno;
  const sigset_t mask = signals == ThreadSignals::kBlocked ? AllButFaults() : ProgramMask();
  Launch* launch = NewLaunch(run, arg);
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
  g_fixed_settings.Read();
  g_settings_are_fixed.store(true, memory_order_release);
}

void JoinThread(pthread_t thread) { pthread_join(thread, nullptr); }

void DetachThread(pthread_t thread) { pthread_detach(thread); }

pid_t CurrentThreadId() { return static_cast<pid_t>(syscall(SYS_gettid)); }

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
