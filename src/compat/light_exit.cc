// How a LightThread runs the program's code, and leaves it early: by pthread_exit(), which throws,
// or by glibc's cancellation, which unwinds in its own way.

#include <bthread/bthread.h>
#include <cxxabi.h>

#include <exception>
#include <typeinfo>

#include "compat/cleanup.h"
#include "compat/light_thread.h"
#include "compat/signal_handlers.h"

namespace bthread::internal {
namespace {

Relaxed<std::terminate_handler> g_next_terminate;

}  // namespace

BTHREAD_NOINLINE void LightThread::RunFunction() {
  Return();
  Attend(Cancellable::kNo);
  errno = 0;
  value_ = fn_(value_);
  if (CurrentTask() != nullptr) RunLastCode();
}

// Its keys' destructors, and the handlers of whatever signals it has been left: one of those may
// have been meant for the process, which would lose it.
BTHREAD_NOINLINE void LightThread::RunLastCode() {
  SetCancelMode(kCancelDisabled, true);
  FinishTaskLocals(CurrentTask());
  uint32_t before = kAttention;
  while (CurrentTask() != nullptr && (before & kAttention) != 0) {
    Attend(Cancellable::kNo);
    before = Change(0, kLive | kSignalled, kAttention);
  }
  NoticeSignals(before);
}

// False if the step was left by pthread_exit() or a cancellation. glibc's exception has no object
// for the reference to bind to.
__attribute__((no_sanitize("null"))) bool LightThread::RunUntilExit(void (LightThread::*step)()) {
  try {
    (this->*step)();
    return true;
  } catch (const ExitRequest& request) {
    value_ = request.result;
  } catch (const abi::__forced_unwind&) {
    if (CurrentTask() == nullptr) throw;  // It is the main thread of the child of a fork.
    // glibc has cancelled the kernel thread, and would go on to end it. The bthread has yet to end,
    // and the kernel thread will follow by itself. So the C++ runtime is made to forget the
    // exception, which it would otherwise insist on passing on.
    ThreadState state;
    state.Attach();
    state.Save();
    ForgetUnwoundFrames(*CurrentTask()->stack.get());
    value_ = cancel_result_;
  }
  return false;
}

// There is no task in the child of a fork, where the thread is glibc's.
void LightThread::RunToEnd() {
  jmp_buf way_out;
  volatile auto step = &LightThread::RunFunction;
  if (_setjmp(way_out) != 0) step = &LightThread::RunLastCode;
  way_out_.set(&way_out);
  while (CurrentTask() != nullptr && !RunUntilExit(step)) step = &LightThread::RunLastCode;
  way_out_.set(nullptr);
}

// A handler may end its thread at any instruction, but an exception cannot leave at every one: a
// linker's stub may have no unwind table, and a C++ function lets one through only at the calls
// that the compiler expects to throw. Only the C++ runtime can tell, and its one way of saying so
// is to terminate. The thread then jumps out, as glibc's does from a frame without a table, and
// skips the destructors that are left. It must not do that from a wait, which has it in a queue.
void LightThread::OnTerminate() {
  LightThread* thread = Current();
  const bool may_jump =
      thread != nullptr && thread->way_out_.get() != nullptr && (thread->state() & kInWait) == 0;
  const std::type_info* thrown = may_jump ? abi::__cxa_current_exception_type() : nullptr;
  if (thrown != nullptr && *thrown == typeid(ExitRequest)) {
    abi::__cxa_end_catch();
    _longjmp(*thread->way_out_.get(), 1);
  }
  if (const std::terminate_handler next = g_next_terminate.get()) next();
  abort();
}

void LightThread::Exit(void* result) {
  SetCancelMode(kCancelDisabled, true);
  RunCleanups();
  value_ = result;
  if (InHandler() && g_next_terminate.get() == nullptr) {
    // Threads that race here all install it before they throw, and only one finds another's.
    const std::terminate_handler before = std::set_terminate(OnTerminate);
    if (before != OnTerminate) g_next_terminate.set(before);
  }
  throw ExitRequest{result};
}

}  // namespace bthread::internal
