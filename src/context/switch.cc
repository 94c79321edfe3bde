#include "context/switch.h"

#include <bthread/errno.h>
#include <cxxabi.h>
#include <pthread.h>

#include "base/signal_set.h"

namespace bthread::internal {
namespace {

// ThreadSanitizer keeps a signal with the fiber that it lands on, in a record that it makes on
// first need, and loses one that comes meanwhile. Sending the null signal is such a need.
BTHREAD_NOINLINE void* NewFiber() {
  const SignalsBlocked blocked;
  void* own = __tsan_get_current_fiber();
  void* fiber = __tsan_create_fiber(0);
  __tsan_switch_to_fiber(fiber, 0);
  pthread_kill(pthread_self(), 0);
  __tsan_switch_to_fiber(own, 0);
  return fiber;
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
  if (UnderThreadSanitizer()) {
    if (target->tsan_fiber == nullptr) target->tsan_fiber = NewFiber();
    // The switch synchronises, as it does in fact: both sides use their worker's private state.
    __tsan_switch_to_fiber(target->tsan_fiber, 0);
  }
}

BTHREAD_UNINSTRUMENTED void Switcher::AnnounceArrival(void* fake_stack) {
  if (UnderAddressSanitizer()) __sanitizer_finish_switch_fiber(fake_stack, nullptr, nullptr);
}

}  // namespace bthread::internal
