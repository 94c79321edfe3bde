// A handler of SIGSEGV that stands in front of the program's, and passes on the faults that are
// none of the library's business.
#pragma once

#include <cstdint>

namespace bthread::internal {

struct Fault {
  uintptr_t address;
  uintptr_t stack_pointer;
  bool for_signal_frame;  // `address` is then only how far down such a frame would reach.
};

// `claim` runs in the handler, on the faulting thread's signal stack if it has one. If it returns
// true, the process dies of the fault and no handler of the program's runs.
void InstallFaultHandler(bool (*claim)(const Fault&));

// Steps in front of a handler that the program has installed since, unless that one can run on the
// signal stack. For the monitor.
void KeepFaultHandlerInFront();

// For the calling thread. The program may block all signals, and a blocked fault kills at once.
void UnblockFaults();

// Ends the process by SIGSEGV, whatever handlers and masks there are.
[[noreturn]] void DieOfFault();

}  // namespace bthread::internal
