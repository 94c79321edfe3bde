// Calls that can ask for what a bthread cannot have. Asking for what it has anyway succeeds, and
// anything else gives ENOTSUP. The attribute objects are refused here, so that no call that takes
// one need look. Even the main thread's scheduling may not be changed, since workers inherit it.

#include <sched.h>

#include "compat/compat.h"

namespace bthread::internal {
namespace {

// Passes on the error of glibc's setter, which is tried on a copy.
template <typename Attributes>
int AllowOnly(int supported, int (*set)(Attributes*, int), const Attributes* attr, int value) {
  Attributes copy = *attr;
  if (const int error = set(&copy, value)) return error;
  return value == supported ? 0 : ENOTSUP;
}

// For a setting with two values, of which the thread always has the first.
int KeepSetting(int always, int other, int wanted, int* previous) {
  if (wanted != always) return wanted == other ? ENOTSUP : EINVAL;
  if (previous != nullptr) *previous = always;
  return 0;
}

}  // namespace
}  // namespace bthread::internal

using namespace bthread::internal;

// ---- Sharing between processes, robustness and priority protocols ----

BTHREAD_COMPAT_API int bthread_compat_pthread_mutexattr_setpshared(pthread_mutexattr_t* attr,
                                                                   int shared) {
  return AllowOnly(PTHREAD_PROCESS_PRIVATE, pthread_mutexattr_setpshared, attr, shared);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_condattr_setpshared(pthread_condattr_t* attr,
                                                                  int shared) {
  return AllowOnly(PTHREAD_PROCESS_PRIVATE, pthread_condattr_setpshared, attr, shared);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_rwlockattr_setpshared(pthread_rwlockattr_t* attr,
                                                                    int shared) {
  return AllowOnly(PTHREAD_PROCESS_PRIVATE, pthread_rwlockattr_setpshared, attr, shared);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_barrierattr_setpshared(pthread_barrierattr_t* attr,
                                                                     int shared) {
  return AllowOnly(PTHREAD_PROCESS_PRIVATE, pthread_barrierattr_setpshared, attr, shared);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_mutexattr_setrobust(pthread_mutexattr_t* attr,
                                                                  int robustness) {
  return AllowOnly(PTHREAD_MUTEX_STALLED, pthread_mutexattr_setrobust, attr, robustness);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_mutexattr_setprotocol(pthread_mutexattr_t* attr,
                                                                    int protocol) {
  return AllowOnly(PTHREAD_PRIO_NONE, pthread_mutexattr_setprotocol, attr, protocol);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_mutexattr_setprioceiling(
    pthread_mutexattr_t* /*attr*/, int /*ceiling*/) {
  return ENOTSUP;
}

// ---- Cancellation, which is always disabled ----

BTHREAD_COMPAT_API int bthread_compat_pthread_setcancelstate(int state, int* previous) {
  return KeepSetting(PTHREAD_CANCEL_DISABLE, PTHREAD_CANCEL_ENABLE, state, previous);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_setcanceltype(int type, int* previous) {
  return KeepSetting(PTHREAD_CANCEL_DEFERRED, PTHREAD_CANCEL_ASYNCHRONOUS, type, previous);
}

// ---- Stacks, scheduling and CPUs ----

BTHREAD_COMPAT_API int bthread_compat_pthread_attr_setstack(pthread_attr_t* /*attr*/,
                                                            void* /*stack*/, size_t /*size*/) {
  return ENOTSUP;
}

BTHREAD_COMPAT_API int bthread_compat_pthread_attr_setschedpolicy(pthread_attr_t* attr,
                                                                  int policy) {
  return AllowOnly(SCHED_OTHER, pthread_attr_setschedpolicy, attr, policy);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_attr_setschedparam(pthread_attr_t* /*attr*/,
                                                                 const sched_param* param) {
  return param->sched_priority == 0 ? 0 : ENOTSUP;
}

BTHREAD_COMPAT_API int bthread_compat_pthread_attr_setaffinity_np(pthread_attr_t* /*attr*/,
                                                                  size_t /*size*/,
                                                                  const cpu_set_t* /*cpus*/) {
  return ENOTSUP;
}

BTHREAD_COMPAT_API int bthread_compat_pthread_getschedparam(pthread_t id, int* policy,
                                                            sched_param* param) {
  if (IsPlainThread(id)) return pthread_getschedparam(GlibcId(id), policy, param);
  *policy = SCHED_OTHER;
  *param = {};
  return 0;
}

BTHREAD_COMPAT_API int bthread_compat_pthread_setschedparam(pthread_t /*id*/, int policy,
                                                            const sched_param* param) {
  return policy == SCHED_OTHER && param->sched_priority == 0 ? 0 : ENOTSUP;
}

BTHREAD_COMPAT_API int bthread_compat_pthread_setschedprio(pthread_t /*id*/, int priority) {
  return priority == 0 ? 0 : ENOTSUP;
}

BTHREAD_COMPAT_API int bthread_compat_pthread_getaffinity_np(pthread_t id, size_t size,
                                                             cpu_set_t* cpus) {
  return IsPlainThread(id) ? pthread_getaffinity_np(GlibcId(id), size, cpus) : ENOTSUP;
}

BTHREAD_COMPAT_API int bthread_compat_pthread_setaffinity_np(pthread_t /*id*/, size_t /*size*/,
                                                             const cpu_set_t* /*cpus*/) {
  return ENOTSUP;
}

BTHREAD_COMPAT_API int bthread_compat_pthread_getcpuclockid(pthread_t id, clockid_t* clock) {
  return IsPlainThread(id) ? pthread_getcpuclockid(GlibcId(id), clock) : ENOTSUP;
}
