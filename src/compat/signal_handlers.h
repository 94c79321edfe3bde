// The program's signal handlers, and the kernel thread's side of signals.
//
// Each handler is installed behind an entry point of ours, for two reasons. The calls that a
// handler may make, such as write() and sem_post(), must know that they cannot park or take a lock.
// And a signal that lands on a worker at a bad moment must be kept for a better one, since its
// handler may ask who it is, or longjmp().
#pragma once

#include <csignal>

#include "base/signal_set.h"
#include "compat/light_thread.h"

namespace bthread::internal {

// sigaction(), as the program sees it.
int SetAction(int signal, const struct sigaction* action, struct sigaction* before);

// Whether the caller has been called from one of the program's handlers.
bool InHandler();
// For such a caller: whether that is a variable of the handler's or of its callees.
bool IsInHandlersFrames(const void* address);
// `mask` is what the jump leaves the thread with.
void NoteJumpOutOfHandlers(SignalSet mask);
// For a kernel thread that turns to another bthread.
void ForgetHandlerFrames();

// What a signal would do now to a call that it interrupted. kNone if it has no handler.
Interruption InterruptionBy(int signal);

// Sends the calling kernel thread a signal, with any details.
void RaiseHere(const siginfo_t& info);
// Takes a signal that is pending for the calling kernel thread or the process, if there is one.
bool TakeFromKernel(SignalSet signals, siginfo_t* info);

// Both give the calling kernel thread a bthread's mask, except that SIGSEGV is never blocked, so
// that an overflow can be reported. The second is for a switch, and is free if the mask is the
// same.
void SetOwnKernelMask(SignalSet mask);
void SwitchKernelMask(SignalSet mask);
// For a worker that is about to get that mask. A SIGPIPE that stdio has raised in a thread that
// blocks it stays with the worker, and must not kill the process in another thread. Looking for one
// as each thread leaves would cost every switch a system call.
void DropStraySigpipe(SignalSet next_mask);
// After a change that was made in some other way.
void ForgetKernelMask();

}  // namespace bthread::internal
