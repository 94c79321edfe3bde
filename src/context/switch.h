// The stack switch, with what sanitizers must be told about it and what must follow a bthread from
// thread to thread.
#pragma once

#include "base/compiler.h"
#include "base/sanitizers.h"
#include "context/fcontext.h"
#include "context/stack.h"

namespace bthread::internal {

// What libc and the C++ runtime keep for each thread but belongs to the bthread that runs on it.
class ThreadState {
  // The start of the Itanium C++ ABI's __cxa_eh_globals.
  struct Exceptions {
    void* being_handled;
    unsigned being_thrown;
  };

 public:
  struct Saved {
    Exceptions exceptions;
    int error;
  };

  // Finds the calling thread's variables.
  void Attach();

  // Takes the state away, leaving no exception for a fresh bthread to see.
  Saved Save() const {
    const Saved saved{*exceptions_, *errno_};
    *exceptions_ = {};
    return saved;
  }

  void Restore(const Saved& saved) const {
    *exceptions_ = saved.exceptions;
    *errno_ = saved.error;
  }

  void ClearErrno() const { *errno_ = 0; }

 private:
  Exceptions* exceptions_ = nullptr;
  int* errno_ = nullptr;
};

// Describes the calling thread's own stack, as the target of later switches.
Stack ThisThreadsStack();

// Switches between stacks on one thread.
class Switcher {
 public:
  // Resumes `context`, which is on `stack`.
  Transfer Jump(void* context, Stack* stack, void* data) const {
    if (BTHREAD_UNLIKELY(sanitized_)) return SwitchSanitized(context, stack, data, nullptr);
    return bthread_jump_fcontext(context, data);
  }

  // Runs kBody on a free stack. It returns where to go next, and sets *next to that context's
  // stack.
  template <Transfer (*kBody)(void* launcher, void* data, Stack** next)>
  Transfer Launch(Stack* stack, void* data) const {
    if (BTHREAD_UNLIKELY(sanitized_)) {
      return SwitchSanitized(nullptr, stack, data, SanitizedEntry<kBody>);
    }
    return bthread_launch_fcontext(stack->top, data, Entry<kBody>);
  }

 private:
  template <Transfer (*kBody)(void*, void*, Stack**)>
  static Transfer Entry(void* launcher, void* data) {
    Stack* next = nullptr;
    return kBody(launcher, data, &next);
  }

  template <Transfer (*kBody)(void*, void*, Stack**)>
  BTHREAD_UNINSTRUMENTED static Transfer SanitizedEntry(void* launcher, void* data) {
    AnnounceArrival(nullptr);
    Stack* next = nullptr;
    const Transfer transfer = RunInstrumented(kBody, launcher, data, &next);
    AnnounceDeparture(nullptr, next);
    return transfer;
  }

  static Transfer RunInstrumented(Transfer (*body)(void*, void*, Stack**), void* launcher,
                                  void* data, Stack** next);
  static Transfer SwitchSanitized(void* context, Stack* stack, void* data, ContextEntry entry);
  static void AnnounceDeparture(void** fake_stack, Stack* target);
  static void AnnounceArrival(void* fake_stack);

  const bool sanitized_ = UnderAddressSanitizer() || UnderThreadSanitizer();
};

}  // namespace bthread::internal
