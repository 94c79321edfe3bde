// Cancellation. A kernel thread's is glibc's, with one addition: ending its wait on one of our
// objects.

#include "base/errno_guard.h"
#include "compat/calls.h"
#include "compat/kernel_thread.h"
#include "compat/signal_handlers.h"

namespace bthread::internal {
namespace {

// For a setting with two values, of which `on` sets the bit.
int SetMode(LightThread* thread, uint32_t bit, int off, int on, int wanted, int* before) {
  if (wanted != off && wanted != on) return EINVAL;
  const bool was_on = thread->SetCancelMode(bit, wanted == on);
  if (before != nullptr) *before = was_on ? on : off;
  if (!InHandler()) thread->Attend(Cancellable::kNo);
  return 0;
}

int Cancel(pthread_t id) {
  const ErrnoGuard keep_errno;
  if (IsKernelThread(id)) return CancelKernelThread(GlibcId(id));
  const int error = LightThread::Cancel(id, PTHREAD_CANCELED, /*at_once=*/false);
  return error == ESRCH && HasEndedUnjoined(id) ? 0 : error;
}

}  // namespace
}  // namespace bthread::internal

using namespace bthread::internal;

// A thread may call it while it can be cancelled at any moment, which the frame prevents.
BTHREAD_COMPAT_API int bthread_compat_pthread_cancel(pthread_t id) {
  LibraryWait frame(Cancellable::kNo);
  return frame.End(Cancel(id));
}

BTHREAD_COMPAT_API void bthread_compat_pthread_testcancel() { TestCancel(); }

// In a bthread that is no LightThread these do nothing, since the worker is not its own.
BTHREAD_COMPAT_API int bthread_compat_pthread_setcancelstate(int state, int* before) {
  if (LightThread* thread = LightThread::Current()) {
    return SetMode(thread, LightThread::kCancelDisabled, PTHREAD_CANCEL_ENABLE,
                   PTHREAD_CANCEL_DISABLE, state, before);
  }
  if (CurrentTask() == nullptr) return pthread_setcancelstate(state, before);
  if (before != nullptr) *before = PTHREAD_CANCEL_DISABLE;
  return state == PTHREAD_CANCEL_ENABLE || state == PTHREAD_CANCEL_DISABLE ? 0 : EINVAL;
}

BTHREAD_COMPAT_API int bthread_compat_pthread_setcanceltype(int type, int* before) {
  if (LightThread* thread = LightThread::Current()) {
    return SetMode(thread, LightThread::kCancelAsynchronous, PTHREAD_CANCEL_DEFERRED,
                   PTHREAD_CANCEL_ASYNCHRONOUS, type, before);
  }
  if (CurrentTask() == nullptr) {
    if (type == PTHREAD_CANCEL_ASYNCHRONOUS) g_glibc_may_cancel_anywhere.set(true);
    return pthread_setcanceltype(type, before);
  }
  if (before != nullptr) *before = PTHREAD_CANCEL_DEFERRED;
  return type == PTHREAD_CANCEL_DEFERRED || type == PTHREAD_CANCEL_ASYNCHRONOUS ? 0 : EINVAL;
}
