#include "debug/stack_trace.h"

#include <unwind.h>

#include "base/compiler.h"
#include "context/fcontext.h"

namespace bthread::internal {

// It starts at an address, because inlining and tail calls would upset a count of frames.
void StackTrace::CaptureFrom(const void* first, int skipped) {
  struct Walk {
    StackTrace* trace;
    uintptr_t awaited;
    int skipped;
  };
  const auto step = [](_Unwind_Context* frame, void* data) {
    auto* walk = static_cast<Walk*>(data);
    StackTrace* trace = walk->trace;
    const uintptr_t address = _Unwind_GetIP(frame);
    if (address == walk->awaited) walk->awaited = 0;
    if (address == 0 || walk->awaited != 0 || walk->skipped-- > 0) return _URC_NO_REASON;
    trace->truncated_ = trace->size_ == kMaxFrames;
    if (trace->truncated_) return _URC_END_OF_STACK;
    trace->addresses_[trace->size_++] = address;
    return _URC_NO_REASON;
  };
  size_ = 0;
  truncated_ = false;
  Walk walk{this, reinterpret_cast<uintptr_t>(first), skipped};
  _Unwind_Backtrace(step, &walk);
}

BTHREAD_NOINLINE void StackTrace::CaptureHere() { CaptureFrom(__builtin_return_address(0), 0); }

void StackTrace::CaptureSuspended(const void* context) {
  bthread_call_atop_fcontext(context, this, CaptureBeyondCaller);
}

// Its caller is the assembly that links it to the suspended frames, and is left out.
void StackTrace::CaptureBeyondCaller(void* trace) noexcept {
  static_cast<StackTrace*>(trace)->CaptureFrom(__builtin_return_address(0), 1);
}

}  // namespace bthread::internal
