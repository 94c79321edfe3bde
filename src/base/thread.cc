#include "base/thread.h"

#include <csignal>
#include <initializer_list>
#include <new>

#include "base/errno_guard.h"
#include "base/log.h"

namespace bthread::internal {
namespace {

sigset_t g_program_mask;
pthread_once_t g_program_mask_once = PTHREAD_ONCE_INIT;

struct Launch {
  void* (*run)(void*);
  void* arg;
};

void* RunWithProgramMask(void* arg) {
  const Launch launch = *static_cast<Launch*>(arg);
  delete static_cast<Launch*>(arg);
  pthread_sigmask(SIG_SETMASK, &g_program_mask, nullptr);
  return launch.run(launch.arg);
}

// A thread inherits its creator's mask, so the creator blocks everything for the moment.
int CreateWithSignalsBlocked(pthread_t* thread, void* (*run)(void*), void* arg) {
  sigset_t all;
  sigset_t previous;
  sigfillset(&all);
  for (const int fault : {SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGABRT}) sigdelset(&all, fault);
  pthread_sigmask(SIG_SETMASK, &all, &previous);
  const int error = pthread_create(thread, nullptr, run, arg);
  pthread_sigmask(SIG_SETMASK, &previous, nullptr);
  return error;
}

int CreateWithProgramMask(pthread_t* thread, void* (*run)(void*), void* arg) {
  auto* launch = new (std::nothrow) Launch{run, arg};
  if (launch == nullptr) return EAGAIN;
  const int error = CreateWithSignalsBlocked(thread, RunWithProgramMask, launch);
  if (error != 0) delete launch;
  return error;
}

}  // namespace

int StartThread(pthread_t* thread, void* (*run)(void*), void* arg, ThreadSignals signals,
                const char* purpose) {
  const ErrnoGuard keep_errno;
  pthread_once(&g_program_mask_once,
               [] { pthread_sigmask(SIG_SETMASK, nullptr, &g_program_mask); });
  const int error = signals == ThreadSignals::kBlocked ? CreateWithSignalsBlocked(thread, run, arg)
                                                       : CreateWithProgramMask(thread, run, arg);
  static RateLimit limit;
  if (error != 0 && limit.Allow()) {
    LogError(
        "cannot create a thread for %s (error %d): check the limits on threads (RLIMIT_NPROC, "
        "pids.max, kernel.threads-max) and on address space (RLIMIT_AS)",
        purpose, error);
  }
  return error;
}

}  // namespace bthread::internal
