#include "context/switch.h"

#include <bthread/errno.h>
#include <cxxabi.h>
#include <pthread.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/signal_set.h"

namespace bthread::internal {
namespace {

// ThreadSanitizer keeps a signal with the fiber that it lands on, and runs the handler at that
// fiber's next call into it. So none may land on a fiber that is being left, perhaps for good, nor
// on one that has yet to make its record of signals.
BTHREAD_UNINSTRUMENTED void SwitchFiber(Stack* target) {
  const SignalSet mask = SetKernelMask(kBlockableSignals);
  const bool fresh = target->tsan_fiber == nullptr;
  if (fresh) target->tsan_fiber = __tsan_create_fiber(0);
  // The switch synchronises, as it does in fact: both sides use their worker's private state.
  __tsan_switch_to_fiber(target->tsan_fiber, 0);
  if (fresh) pthread_kill(pthread_self(), 0);  // This makes the record.
  // libc's call would run handlers before the stack has changed too.
  syscall(SYS_rt_sigprocmask, SIG_SETMASK, &mask, nullptr, sizeof mask);
}

}  // namespace

void ThreadState::Attach() {
  exceptions_ = reinterpret_cast<Exceptions*>(abi::__cxa_get_globals());
  errno_ = &errno;
}

Stack ThisThreadsStack() {
  Stack stack{};
  pthread_attr_t attr;
  // Only AddressSanitizer needs the bounds, and finding them allocates.
  if (UnderAddressSanitizer() && pthread_getattr_np(pthread_self(), &attr) == 0) {
    void* lowest = nullptr;
    size_t size = 0;
    pthread_attr_getstack(&attr, &lowest, &size);
    pthread_attr_destroy(&attr);
    stack.limit = static_cast<char*>(lowest);
    stack.top = stack.limit + size;
  }
  if (UnderThreadSanitizer()) stack.tsan_fiber = __tsan_get_current_fiber();
  return stack;
}

// Never inlined, so that the body's frames are all gone before the departure is announced.
BTHREAD_NOINLINE Transfer Switcher::RunInstrumented(Transfer (*body)(void*, void*, Stack**),
                                                    void* launcher, void* data, Stack** next) {
  return body(launcher, data, next);
}

BTHREAD_UNINSTRUMENTED Transfer Switcher::SwitchSanitized(void* context, Stack* stack, void* data,
                                                          ContextEntry entry) {
  void* fake_stack = nullptr;
  AnnounceDeparture(&fake_stack, stack);
  const Transfer transfer = entry == nullptr ? bthread_jump_fcontext(context, data)
                                             : bthread_launch_fcontext(stack->top, data, entry);
  AnnounceArrival(fake_stack);
  return transfer;
}

// A null `fake_stack` says that the stack being left is finished with.
BTHREAD_UNINSTRUMENTED void Switcher::AnnounceDeparture(void** fake_stack, Stack* target) {
  if (UnderAddressSanitizer()) {
    __sanitizer_start_switch_fiber(fake_stack, target->limit, target->top - target->limit);
  }
  if (UnderThreadSanitizer()) SwitchFiber(target);
}

BTHREAD_UNINSTRUMENTED void Switcher::AnnounceArrival(void* fake_stack) {
  if (UnderAddressSanitizer()) __sanitizer_finish_switch_fiber(fake_stack, nullptr, nullptr);
}

}  // namespace bthread::internal
