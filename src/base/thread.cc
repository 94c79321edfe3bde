// The library's own threads.

#include <csignal>
#include <initializer_list>

#include "base/errno_guard.h"
#include "base/lifecycle.h"
#include "base/log.h"
#include "base/platform.h"

namespace bthread::internal {
namespace {

sigset_t g_program_mask;
pthread_once_t g_program_mask_once = PTHREAD_ONCE_INIT;

BTHREAD_AT_LOAD void Subscribe() {
  AtForkInChild([] { g_program_mask_once = PTHREAD_ONCE_INIT; });
}

sigset_t AllButFaults() {
  sigset_t mask;
  sigfillset(&mask);
  for (const int fault : {SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGABRT}) sigdelset(&mask, fault);
  return mask;
}

// The mask of whoever first starts a thread that is to run the program's code. Other threads of
// ours may start before main has blocked anything.
sigset_t ProgramMask() {
  pthread_once(&g_program_mask_once,
               [] { pthread_sigmask(SIG_SETMASK, nullptr, &g_program_mask); });
  return g_program_mask;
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

int StartThread(pthread_t* thread, void* (*run)(void*), void* arg, ThreadSignals signals,
                const char* purpose) {
  const ErrnoGuard keep_errno;
  const int error = CreateWithMask(
      thread, run, arg, signals == ThreadSignals::kBlocked ? AllButFaults() : ProgramMask());
  static RateLimit limit;
  if (error != 0 && limit.Allow()) {
    LogError(
        "cannot create a thread for %s (error %d): check the limits on threads (RLIMIT_NPROC, "
        "pids.max, kernel.threads-max) and on address space (RLIMIT_AS)",
        purpose, error);
  }
  return error;
}

void JoinThread(pthread_t thread) { pthread_join(thread, nullptr); }

void DetachThread(pthread_t thread) { pthread_detach(thread); }

}  // namespace bthread::internal
