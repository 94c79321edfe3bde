// A thread's CPUs, policy and CPU clock. A bthread has the workers' until it is given others, and
// then it has a kernel thread.

#include "compat/scheduling.h"

#include <sched.h>

#include <algorithm>
#include <cstring>

#include "base/errno_guard.h"
#include "base/thread_settings.h"
#include "compat/calls.h"
#include "compat/kernel_thread.h"
#include "task/task_table.h"

namespace bthread::internal {
namespace {

using Use = std::function<int(pthread_t)>;

bool HasPriority(const ThreadSettings& settings, int policy, int priority) {
  return settings.policy == policy && settings.parameters.sched_priority == priority;
}

// A short thread ends sooner here than on glibc, where its creator's next call on it usually comes
// in time. So that call is checked on a kernel thread that is then thrown away.
int ChangeEnded(const Use& use) {
  OwnThread* stand_in = OwnThread::Start();
  if (stand_in == nullptr) return EAGAIN;
  const int error = use(stand_in->id());
  stand_in->Dismiss();
  return error;
}

// Returns use(the thread's kernel thread), which it is given if need be.
int Change(pthread_t id, const Use& use) {
  if (IsKernelThread(id)) return use(GlibcId(id));
  const ErrnoGuard keep_errno;
  if (id != bthread_self()) {
    const int error = LightThread::WithKernelThread(id, use);
    return error == ESRCH && HasEndedUnjoined(id) ? ChangeEnded(use) : error;
  }
  NeedKernelThread();
  pthread_t (*volatile self)() = pthread_self;  // A compiler may otherwise call it before the move.
  return use(self());
}

// The same, but for a bthread that has none it returns as_worker(the workers' settings).
template <typename AsWorker>
int Query(pthread_t id, const Use& use, AsWorker as_worker) {
  if (IsKernelThread(id)) return use(GlibcId(id));
  if (id == bthread_self() && OwnThread::Current() != nullptr) return use(pthread_self());
  const ErrnoGuard keep_errno;
  const int error = LightThread::WithKernelThreadIfAny(id, use);
  const bool exists = FindRunningTask(id) != nullptr || HasEndedUnjoined(id);
  const bool on_workers = error == ENOENT || (error == ESRCH && exists);
  return on_workers ? as_worker(ThreadSettings::OfProcess()) : error;
}

// glibc says "all of them" if none were set.
bool HasCpus(const pthread_attr_t& attr) {
  cpu_set_t cpus;
  return pthread_attr_getaffinity_np(&attr, sizeof cpus, &cpus) != 0 ||
         CPU_COUNT(&cpus) != CPU_SETSIZE;
}

// Leaves the settings alone if they are to be inherited, and then returns false.
bool ReadExplicitPriority(const pthread_attr_t& attr, ThreadSettings* settings) {
  int inheritance = 0;
  pthread_attr_getinheritsched(&attr, &inheritance);
  if (inheritance != PTHREAD_EXPLICIT_SCHED) return false;
  pthread_attr_getschedpolicy(&attr, &settings->policy);
  pthread_attr_getschedparam(&attr, &settings->parameters);
  return true;
}

}  // namespace

int CopyScheduling(const pthread_attr_t& from, pthread_attr_t* to) {
  ThreadSettings wanted{};
  if (ReadExplicitPriority(from, &wanted)) {
    pthread_attr_setinheritsched(to, PTHREAD_EXPLICIT_SCHED);
    pthread_attr_setschedpolicy(to, wanted.policy);
    if (const int error = pthread_attr_setschedparam(to, &wanted.parameters)) return error;
  }
  if (!HasCpus(from)) return 0;
  const int error = pthread_attr_getaffinity_np(&from, sizeof wanted.cpus, wanted.cpus.data());
  return error != 0 ? error
                    : pthread_attr_setaffinity_np(to, sizeof wanted.cpus, wanted.cpus.data());
}

bool NeedsOwnScheduling(const pthread_attr_t& attr) {
  if (HasCpus(attr)) return true;
  const ThreadSettings workers = ThreadSettings::OfProcess();
  ThreadSettings wanted = CallerCanPark() ? workers : ThreadSettings::Of(0);
  ReadExplicitPriority(attr, &wanted);
  // Threads with a real-time policy rely on the kernel's order, even if the workers have it too.
  if (wanted.policy == SCHED_FIFO || wanted.policy == SCHED_RR) return true;
  return !HasPriority(workers, wanted.policy, wanted.parameters.sched_priority) ||
         wanted.niceness != workers.niceness ||
         memcmp(&workers.cpus, &wanted.cpus, sizeof workers.cpus) != 0;
}

void DescribeScheduling(pthread_t id, pthread_attr_t* attr) {
  ThreadSettings settings = ThreadSettings::OfProcess();
  const Use ask = [&](pthread_t thread) {
    pthread_getschedparam(thread, &settings.policy, &settings.parameters);
    return pthread_getaffinity_np(thread, sizeof settings.cpus, settings.cpus.data());
  };
  Query(id, ask, [](const ThreadSettings& /*workers*/) { return 0; });
  pthread_attr_setschedpolicy(attr, settings.policy);
  pthread_attr_setschedparam(attr, &settings.parameters);
  if (settings.has_cpus)
    pthread_attr_setaffinity_np(attr, sizeof settings.cpus, settings.cpus.data());
}

}  // namespace bthread::internal

using namespace bthread::internal;

BTHREAD_COMPAT_API int bthread_compat_pthread_getschedparam(pthread_t id, int* policy,
                                                            sched_param* param) {
  return Query(
      id, [&](pthread_t thread) { return pthread_getschedparam(thread, policy, param); },
      [&](const ThreadSettings& workers) {
        *policy = workers.policy;
        *param = workers.parameters;
        return 0;
      });
}

BTHREAD_COMPAT_API int bthread_compat_pthread_setschedparam(pthread_t id, int policy,
                                                            const sched_param* param) {
  const Use use = [&](pthread_t thread) { return pthread_setschedparam(thread, policy, param); };
  return Query(id, use, [&](const ThreadSettings& workers) {
    return HasPriority(workers, policy, param->sched_priority) ? 0 : Change(id, use);
  });
}

BTHREAD_COMPAT_API int bthread_compat_pthread_setschedprio(pthread_t id, int priority) {
  const Use use = [&](pthread_t thread) { return pthread_setschedprio(thread, priority); };
  return Query(id, use, [&](const ThreadSettings& workers) {
    return HasPriority(workers, workers.policy, priority) ? 0 : Change(id, use);
  });
}

BTHREAD_COMPAT_API int bthread_compat_pthread_getaffinity_np(pthread_t id, size_t size,
                                                             cpu_set_t* cpus) {
  return Query(
      id, [&](pthread_t thread) { return pthread_getaffinity_np(thread, size, cpus); },
      [&](const ThreadSettings& workers) {
        const int error =
            pthread_getaffinity_np(pthread_self(), size, cpus);  // It checks the size.
        if (error == 0) memcpy(cpus, &workers.cpus, std::min(size, sizeof workers.cpus));
        return error;
      });
}

BTHREAD_COMPAT_API int bthread_compat_pthread_setaffinity_np(pthread_t id, size_t size,
                                                             const cpu_set_t* cpus) {
  return Change(id, [&](pthread_t thread) { return pthread_setaffinity_np(thread, size, cpus); });
}

BTHREAD_COMPAT_API int bthread_compat_pthread_getcpuclockid(pthread_t id, clockid_t* clock) {
  return Change(id, [&](pthread_t thread) { return pthread_getcpuclockid(thread, clock); });
}
