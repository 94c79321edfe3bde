// Calls that act on the calling kernel thread, or leave state with it. Each first makes sure that
// the caller will stay there.

#include <sched.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <unistd.h>

#include <array>
#include <clocale>
#include <cstdarg>
#include <cstdio>

#include "compat/calls.h"
#include "compat/thread_name.h"

using namespace bthread::internal;

namespace {

// A bthread that names its worker means itself.
bool MeansCaller(pid_t thread) { return thread == 0 || thread == CurrentThreadId(); }

// A kernel thread's id, or 0 for the caller.
pid_t Resolve(pid_t thread) {
  if (!MeansCaller(thread)) return thread;
  NeedKernelThread();
  return 0;
}

// A bthread that was not made by pthread_create() is left on its worker.
void SettleLightThread() {
  if (LightThread::Current() != nullptr) NeedKernelThread();
}

}  // namespace

// ---- For good ----

BTHREAD_COMPAT_API int bthread_compat_sched_setaffinity(pid_t thread, size_t size,
                                                        const cpu_set_t* cpus) {
  return sched_setaffinity(Resolve(thread), size, cpus);
}

BTHREAD_COMPAT_API int bthread_compat_sched_setscheduler(pid_t thread, int policy,
                                                         const sched_param* param) {
  return sched_setscheduler(Resolve(thread), policy, param);
}

BTHREAD_COMPAT_API int bthread_compat_sched_setparam(pid_t thread, const sched_param* param) {
  return sched_setparam(Resolve(thread), param);
}

BTHREAD_COMPAT_API int bthread_compat_nice(int increment) {
  if (increment != 0) SettleLightThread();
  return nice(increment);
}

BTHREAD_COMPAT_API int bthread_compat_setpriority(int which, id_t who, int niceness) {
  const bool is_own = which == PRIO_PROCESS && MeansCaller(static_cast<pid_t>(who));
  if (is_own) SettleLightThread();
  return setpriority(which, is_own ? 0 : who, niceness);
}

BTHREAD_COMPAT_API int bthread_compat_getrusage(int who, rusage* usage) {
  if (who == RUSAGE_THREAD) SettleLightThread();
  return getrusage(who, usage);
}

// Servers name each of their threads in this way, and a bthread has a name of its own.
// NOLINTNEXTLINE(cert-dcl50-cpp): it is glibc's signature.
BTHREAD_COMPAT_API int bthread_compat_prctl(int option, ...) {
  va_list list;
  va_start(list, option);
  std::array<unsigned long, 4> arguments{};
  for (unsigned long& each : arguments) each = va_arg(list, unsigned long);
  va_end(list);
  auto* name = reinterpret_cast<char*>(arguments[0]);
  if (option != PR_SET_NAME && option != PR_GET_NAME) {
    SettleLightThread();
  } else if (CurrentTask() != nullptr && name != nullptr) {
    if (option == PR_GET_NAME && GetOwnName(name)) return 0;
    if (option == PR_SET_NAME) SetOwnName(name);
    if (option == PR_SET_NAME && CallerCanPark()) return 0;  // The worker is not its own.
  }
  return prctl(option, arguments[0], arguments[1], arguments[2], arguments[3]);
}

BTHREAD_COMPAT_API int bthread_compat_clock_gettime(clockid_t clock, timespec* time) {
  if (BTHREAD_UNLIKELY(clock == CLOCK_THREAD_CPUTIME_ID)) NeedKernelThread();
  return clock_gettime(clock, time);
}

BTHREAD_COMPAT_API int bthread_compat_timer_create(clockid_t clock, sigevent* event,
                                                   timer_t* timer) {
  if (clock == CLOCK_THREAD_CPUTIME_ID) SettleLightThread();
  return timer_create(clock, event, timer);
}

BTHREAD_COMPAT_API int bthread_compat_sigaltstack(const stack_t* stack, stack_t* before) {
  if (stack != nullptr) NeedKernelThread();
  return sigaltstack(stack, before);
}

BTHREAD_COMPAT_API locale_t bthread_compat_uselocale(locale_t locale) {
  if (locale != nullptr && locale != LC_GLOBAL_LOCALE) NeedKernelThread();
  return uselocale(locale);
}

// The child may ask to die with the thread that made it, or to be traced by it.
BTHREAD_COMPAT_API pid_t bthread_compat_fork() {
  SettleLightThread();
  return fork();
}

// ---- For as long as a stream is locked ----

BTHREAD_COMPAT_API void bthread_compat_flockfile(FILE* stream) {
  flockfile(stream);
  HoldThread();
}

BTHREAD_COMPAT_API int bthread_compat_ftrylockfile(FILE* stream) {
  const int busy = ftrylockfile(stream);
  if (busy == 0) HoldThread();
  return Polled(busy);
}

BTHREAD_COMPAT_API void bthread_compat_funlockfile(FILE* stream) {
  ReleaseThread();
  funlockfile(stream);
}
