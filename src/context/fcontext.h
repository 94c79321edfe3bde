// The stack switch in asm/. A context is a suspended call: its callee-saved registers and
// floating-point control state, kept on its own stack. Each may be resumed once, on any thread.
#pragma once

namespace bthread::internal {

struct Transfer {
  void* context;
  void* data;
};

// The first function on a fresh stack. It gets the context that launched it, and returns the one to
// resume, with the floating-point control state at its default. The stack is then free.
using ContextEntry = Transfer (*)(void* launcher, void* data);

// Both suspend the caller. They return what its resumer passed as data, with the resumer's own
// context, or with a null one if the resumer has ended.
extern "C" __attribute__((visibility("hidden"))) Transfer bthread_jump_fcontext(
    void* context, void* data) noexcept;
extern "C" __attribute__((visibility("hidden"))) Transfer bthread_launch_fcontext(
    void* stack_top, void* data, ContextEntry entry) noexcept;

// Calls function(data) on the caller's stack, such that a backtrace taken inside it goes on into
// the frames of `context` and not the caller's. The context must stay suspended meanwhile.
extern "C" __attribute__((visibility("hidden"))) void bthread_call_atop_fcontext(
    const void* context, void* data, void (*function)(void*) noexcept) noexcept;

// Rounds to nearest and masks all floating-point exceptions, as on a fresh stack.
extern "C" __attribute__((visibility("hidden"))) void bthread_reset_fp_control() noexcept;

}  // namespace bthread::internal
