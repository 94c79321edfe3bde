// The C calls on read-write locks, and their attributes.

#include <bthread/rwlock.h>

#include "base/opaque.h"
#include "sync/rwlock.h"

namespace bthread::internal {
namespace {

constexpr int kDefaultKind = PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP;

struct RWLockAttributes {
  int kind() const { return kind_from_default ^ kDefaultKind; }

  int32_t kind_from_default;  // So that all-zero bytes are the default.
  int32_t error_check;
};

bool IsValidKind(int kind) {
  return kind == PTHREAD_RWLOCK_PREFER_READER_NP || kind == PTHREAD_RWLOCK_PREFER_WRITER_NP ||
         kind == PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP;
}

}  // namespace
}  // namespace bthread::internal

using namespace bthread::internal;

int bthread_rwlockattr_init(bthread_rwlockattr_t* attr) {
  if (attr == nullptr) return EINVAL;
  *attr = {};
  return 0;
}

int bthread_rwlockattr_destroy(bthread_rwlockattr_t* attr) { return attr == nullptr ? EINVAL : 0; }

int bthread_rwlockattr_getkind_np(const bthread_rwlockattr_t* attr, int* kind) {
  if (attr == nullptr || kind == nullptr) return EINVAL;
  *kind = Unwrap<const RWLockAttributes>(attr)->kind();
  return 0;
}

int bthread_rwlockattr_setkind_np(bthread_rwlockattr_t* attr, int kind) {
  if (attr == nullptr || !IsValidKind(kind)) return EINVAL;
  Unwrap<RWLockAttributes>(attr)->kind_from_default = kind ^ kDefaultKind;
  return 0;
}

int bthread_rwlockattr_geterrorcheck_np(const bthread_rwlockattr_t* attr, int* enabled) {
  if (attr == nullptr || enabled == nullptr) return EINVAL;
  *enabled = Unwrap<const RWLockAttributes>(attr)->error_check;
  return 0;
}

int bthread_rwlockattr_seterrorcheck_np(bthread_rwlockattr_t* attr, int enabled) {
  if (attr == nullptr) return EINVAL;
  Unwrap<RWLockAttributes>(attr)->error_check = enabled != 0 ? 1 : 0;
  return 0;
}

int bthread_rwlock_init(bthread_rwlock_t* lock, const bthread_rwlockattr_t* attr) {
  const RWLockAttributes settings =
      attr == nullptr ? RWLockAttributes{} : *Unwrap<const RWLockAttributes>(attr);
  if (lock == nullptr || !IsValidKind(settings.kind())) return EINVAL;
  *lock = BTHREAD_RWLOCK_INITIALIZER_NP(settings.kind() == PTHREAD_RWLOCK_PREFER_READER_NP,
                                        settings.error_check != 0);
  return 0;
}

int bthread_rwlock_destroy(bthread_rwlock_t* lock) { return lock == nullptr ? EINVAL : 0; }

int bthread_rwlock_rdlock(bthread_rwlock_t* lock) {
  return lock == nullptr ? EINVAL : ReadWriteLock::From(lock)->Read(nullptr);
}

int bthread_rwlock_tryrdlock(bthread_rwlock_t* lock) {
  return lock == nullptr ? EINVAL : ReadWriteLock::From(lock)->TryRead();
}

int bthread_rwlock_timedrdlock(bthread_rwlock_t* lock, const timespec* abstime) {
  return lock == nullptr ? EINVAL : ReadWriteLock::From(lock)->Read(abstime);
}

int bthread_rwlock_wrlock(bthread_rwlock_t* lock) {
  return lock == nullptr ? EINVAL : ReadWriteLock::From(lock)->Write(nullptr);
}

int bthread_rwlock_trywrlock(bthread_rwlock_t* lock) {
  return lock == nullptr ? EINVAL : ReadWriteLock::From(lock)->TryWrite();
}

int bthread_rwlock_timedwrlock(bthread_rwlock_t* lock, const timespec* abstime) {
  return lock == nullptr ? EINVAL : ReadWriteLock::From(lock)->Write(abstime);
}

int bthread_rwlock_unlock(bthread_rwlock_t* lock) {
  return lock == nullptr ? EINVAL : ReadWriteLock::From(lock)->Unlock();
}
