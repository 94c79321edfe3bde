#include "compat/small_stack.h"

#include <cfenv>
#include <csignal>
#include <cstdint>

#include "base/sanitizers.h"
#include "compat/scheduling.h"
#include "context/fcontext.h"

namespace bthread::internal {
namespace {

// A stack of this size can spare the thread-locals their share.
constexpr size_t kAmpleStack = size_t{128} << 10;

// There is no call that takes a stack out of the attributes again. Returns 0 or an error number.
int CopyAllButStack(const pthread_attr_t& from, pthread_attr_t* to) {
  int detach_state = 0;
  size_t guard = 0;
  pthread_attr_getdetachstate(&from, &detach_state);
  pthread_attr_setdetachstate(to, detach_state);
  pthread_attr_getguardsize(&from, &guard);
  pthread_attr_setguardsize(to, guard);
#ifdef PTHREAD_ATTR_NO_SIGMASK_NP
  if (sigset_t mask; pthread_attr_getsigmask_np(&from, &mask) == 0) {
    if (pthread_attr_setsigmask_np(to, &mask) != 0) return EAGAIN;
  }
#endif
  return CopyScheduling(from, to);
}

struct StackCall {
  void* (*fn)(void*);
  void* arg;
  fenv_t float_environment;  // A fresh stack begins with the default.
};

// pthread_exit() unwinds to the end of this stack, and glibc then jumps to the thread's own.
Transfer RunCall(void* launcher, void* data) {
  auto* call = static_cast<StackCall*>(data);
  fesetenv(&call->float_environment);
  void* result = call->fn(call->arg);
  bthread_reset_fp_control();
  return {launcher, result};
}

}  // namespace

GivenStack GivenStack::In(const pthread_attr_t& attr) {
  void* low = nullptr;
  size_t size = 0;
  // glibc keeps the top of a stack that it is given, and here subtracts the size even from null.
  pthread_attr_getstack(&attr, &low, &size);
  if (reinterpret_cast<uintptr_t>(low) + size == 0) return {};
  // pthread_attr_setstackaddr() may have come without a size.
  if (size == 0) {
    pthread_attr_getstacksize(&attr, &size);
    low = static_cast<char*>(low) - size;
  }
  return {static_cast<char*>(low), size};
}

// A sanitizer could not follow the thread there and back, and needs far more stack anyway.
bool GivenStack::is_small() const {
  return size != 0 && size < kAmpleStack && !UnderAddressSanitizer() && !UnderThreadSanitizer();
}

void* GivenStack::Call(void* (*fn)(void*), void* arg) const {
  StackCall call{fn, arg, {}};
  fegetenv(&call.float_environment);
  char* top = low + size - reinterpret_cast<uintptr_t>(low + size) % 16;
  return bthread_launch_fcontext(top, &call, RunCall).data;
}

int CreateWithRoom(pthread_t* glibc_id, const pthread_attr_t& attr, void* (*run)(void*),
                   void* arg) {
  size_t size = 0;
  pthread_attr_getstacksize(&attr, &size);
  const GivenStack given = GivenStack::In(attr);
  if (given.size != 0 ? !given.is_small() : size >= kAmpleStack) {
    return pthread_create(glibc_id, &attr, run, arg);
  }
  pthread_attr_t roomy;
  pthread_attr_init(&roomy);
  pthread_attr_setstacksize(&roomy, size + kAmpleStack / 2);
  int error = CopyAllButStack(attr, &roomy);
  if (error == 0) error = pthread_create(glibc_id, &roomy, run, arg);
  pthread_attr_destroy(&roomy);
  return error;
}

}  // namespace bthread::internal
