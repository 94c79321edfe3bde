// bthread_blocking().

#include <bthread/io.h>

#include "base/platform.h"
#include "offload/helper_pool.h"

using namespace bthread::internal;

void* bthread_blocking(void* (*fn)(void*), void* arg) {
  if (fn == nullptr) {
    errno = EINVAL;
    return nullptr;
  }
  if (!CallerCanPark()) return fn(arg);

  int error = errno;
  AwaitedCall(WaitReason::kBlockingCall, reinterpret_cast<const void*>(fn), [&] {
    // The program's code gets the program's mask, which any process that it starts will inherit.
    const sigset_t mask = ProgramMask();
    sigset_t own;
    pthread_sigmask(SIG_SETMASK, &mask, &own);
    errno = error;
    arg = fn(arg);
    error = errno;
    pthread_sigmask(SIG_SETMASK, &own, nullptr);
  }).RunAndWait();
  errno = error;
  return arg;
}
