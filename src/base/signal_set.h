// Sets of signals in one word, which unlike a sigset_t can be compared, combined and kept
// atomically.
#pragma once

#include <pthread.h>

#include <csignal>
#include <cstdint>
#include <cstring>

#include "base/may_unwind.h"

namespace bthread::internal {

using SignalSet = uint64_t;

inline constexpr int kLastSignal = 64;
constexpr SignalSet SignalBit(int signal) { return SignalSet{1} << (signal - 1); }
inline int LowestSignal(SignalSet signals) { return __builtin_ctzll(signals) + 1; }

// Signals 32 and 33 are libc's own.
inline constexpr SignalSet kBlockableSignals =
    ~(SignalBit(SIGKILL) | SignalBit(SIGSTOP) | SignalBit(32) | SignalBit(33));

// A sigset_t begins with the kernel's word, which on the machines that we support is all of it.
inline SignalSet ToSignalSet(const sigset_t& set) {
  SignalSet signals = 0;
  memcpy(&signals, &set, sizeof signals);
  return signals & kBlockableSignals;
}

inline sigset_t ToSigset(SignalSet signals) {
  sigset_t set{};
  memcpy(&set, &signals, sizeof signals);
  return set;
}

// The calling kernel thread's mask. Setting it returns the one before.
inline SignalSet KernelMask() {
  sigset_t mask{};
  MayUnwind(pthread_sigmask)(SIG_SETMASK, nullptr, &mask);
  return ToSignalSet(mask);
}

inline SignalSet SetKernelMask(SignalSet signals) {
  const sigset_t mask = ToSigset(signals);
  sigset_t before{};
  MayUnwind(pthread_sigmask)(SIG_SETMASK, &mask, &before);
  return ToSignalSet(before);
}

// Keeps handlers off the calling thread, so that it can hold a lock which they take. Never park
// with it.
class SignalsBlocked {
 public:
  SignalsBlocked() : before_(SetKernelMask(kBlockableSignals)) {}
  ~SignalsBlocked() noexcept(false) { SetKernelMask(before_); }  // A handler may end the thread.
  SignalsBlocked(const SignalsBlocked&) = delete;
  SignalsBlocked& operator=(const SignalsBlocked&) = delete;

 private:
  const SignalSet before_;
};

}  // namespace bthread::internal
