// pthread barriers and once. A barrier that is shared between processes is glibc's.

#include <cstdint>

#include "base/opaque.h"
#include "compat/calls.h"

namespace bthread::internal {
namespace {

struct BarrierStorage {
  static constexpr uint64_t kOurs = 0xba7712e70b7442ad;

  bthread_barrier_t barrier;
  uint64_t used_by_glibc;
  uint64_t mark;  // Beyond what glibc uses.
};

// Null if it is glibc's.
bthread_barrier_t* Ours(pthread_barrier_t* barrier) {
  auto* storage = Unwrap<BarrierStorage>(barrier);
  return storage->mark == BarrierStorage::kOurs ? &storage->barrier : nullptr;
}

}  // namespace
}  // namespace bthread::internal

using namespace bthread::internal;

BTHREAD_COMPAT_API int bthread_compat_pthread_barrier_init(pthread_barrier_t* barrier,
                                                           const pthread_barrierattr_t* attr,
                                                           unsigned count) {
  int shared = PTHREAD_PROCESS_PRIVATE;
  if (attr != nullptr) pthread_barrierattr_getpshared(attr, &shared);
  Unwrap<BarrierStorage>(barrier)->mark =
      shared == PTHREAD_PROCESS_PRIVATE ? BarrierStorage::kOurs : 0;
  bthread_barrier_t* ours = Ours(barrier);
  return ours != nullptr ? bthread_barrier_init(ours, nullptr, count)
                         : pthread_barrier_init(barrier, attr, count);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_barrier_destroy(pthread_barrier_t* barrier) {
  bthread_barrier_t* ours = Ours(barrier);
  return ours != nullptr ? bthread_barrier_destroy(ours) : pthread_barrier_destroy(barrier);
}

BTHREAD_COMPAT_API int bthread_compat_pthread_barrier_wait(pthread_barrier_t* barrier) {
  bthread_barrier_t* ours = Ours(barrier);
  if (ours == nullptr) {
    NeedKernelThread();
    return pthread_barrier_wait(barrier);
  }
  LibraryWait wait(Cancellable::kNo);
  const int result = wait.End(bthread_barrier_wait(ours));
  return result == BTHREAD_BARRIER_SERIAL_THREAD ? PTHREAD_BARRIER_SERIAL_THREAD : result;
}

BTHREAD_COMPAT_API int bthread_compat_pthread_once(pthread_once_t* once, void (*routine)()) {
  const int error = bthread_once(Unwrap<bthread_once_t>(once), routine);
  AttendToOthers();
  return error;
}
