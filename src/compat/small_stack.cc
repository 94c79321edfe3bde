#include "compat/small_stack.h"

#include <cerrno>
#include <cfenv>
#include <csignal>
#include <cstddef>
#include <cstdint>

#include "base/compiler.h"
#include "base/sanitizers.h"
#include "compat/scheduling.h"
#include "context/fcontext.h"

namespace bthread::internal {
namespace {

// What is added to a stack of less than twice this size.
constexpr size_t kRoom = size_t{64} << 10;
// A given stack that glibc can use at all is left to it, since code without the compat headers
// does not find a stack that the thread has moved to.
constexpr size_t kLeastGivenStack = size_t{40} << 10;

struct GivenStack {
  char* low;
  size_t size;  // 0 for none.
};

GivenStack GivenStackIn(const pthread_attr_t& attr) {
  void* low = nullptr;
  size_t size = 0;
  // glibc keeps the top of a stack that it is given, and here subtracts the size even from null.
  pthread_attr_getstack(&attr, &low, &size);
  const uintptr_t top = reinterpret_cast<uintptr_t>(low) + size;
  if (top == 0) return {};
  pthread_attr_getstacksize(&attr, &size);  // The default, after pthread_attr_setstackaddr() alone.
  return {reinterpret_cast<char*>(top - size), size};
}

// A sanitizer could not follow a thread to another stack, and needs far larger ones anyway.
bool MayMove() { return !UnderAddressSanitizer() && !UnderThreadSanitizer(); }

BTHREAD_THREAD_LOCAL GivenStack tls_moves_to;

// That variable in any kernel thread. Static thread-locals lie at one distance from every thread's
// id, and last until the thread is joined, which nothing else of the thread's does.
BTHREAD_NOINLINE GivenStack* StackToMoveTo(pthread_t glibc_id) {
  BTHREAD_READS_THREAD_STATE();
  const auto own = reinterpret_cast<uintptr_t>(&tls_moves_to);
  return reinterpret_cast<GivenStack*>(own - pthread_self() + glibc_id);
}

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

bool HasGivenStack(const pthread_attr_t& attr) { return GivenStackIn(attr).size != 0; }

int CreateWithRoom(pthread_t* glibc_id, const pthread_attr_t& attr, void* (*run)(void*),
                   void* arg) {
  size_t size = 0;
  pthread_attr_getstacksize(&attr, &size);
  const GivenStack given = GivenStackIn(attr);
  const bool needs_room = given.size == 0 ? size < 2 * kRoom : size < kLeastGivenStack && MayMove();
  if (!needs_room) return pthread_create(glibc_id, &attr, run, arg);

  pthread_attr_t roomy;
  pthread_attr_init(&roomy);
  pthread_attr_setstacksize(&roomy, size + kRoom);
  int error = CopyAllButStack(attr, &roomy);
  if (error == 0) error = pthread_create(glibc_id, &roomy, run, arg);
  if (error == 0 && given.size != 0) *StackToMoveTo(*glibc_id) = given;
  pthread_attr_destroy(&roomy);
  return error;
}

void* CallOnGivenStack(void* (*fn)(void*), void* arg) {
  const GivenStack stack = *StackToMoveTo(pthread_self());
  if (stack.size == 0) return fn(arg);
  StackCall call{fn, arg, {}};
  fegetenv(&call.float_environment);
  char* top = stack.low + stack.size;
  return bthread_launch_fcontext(top - reinterpret_cast<uintptr_t>(top) % 16, &call, RunCall).data;
}

int GetKernelThreadAttributes(pthread_t glibc_id, pthread_attr_t* attr) {
  if (const int error = pthread_getattr_np(glibc_id, attr)) return error;
  const GivenStack stack = MayMove() ? *StackToMoveTo(glibc_id) : GivenStack{};
  if (stack.size != 0) pthread_attr_setstack(attr, stack.low, stack.size);
  return 0;
}

}  // namespace bthread::internal
