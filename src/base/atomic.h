// The one door to atomics, so that a model checker can run the production code by putting its own
// version of this header first on the include path.
#pragma once

#include <atomic>

namespace bthread::internal {

template <typename T>
using Atomic = std::atomic<T>;

using std::memory_order_acq_rel;
using std::memory_order_acquire;
using std::memory_order_relaxed;
using std::memory_order_release;
// Write with exchange() in this order, and not with store(). On x86 they are one instruction, but
// qemu on an x86 host lets an aarch64 program's later load overtake the store.
using std::memory_order_seq_cst;

// A sequentially consistent fence: the only barrier that orders a store before a later load.
inline void FullFence() {
#if defined(__x86_64__)
  // Several times cheaper than the mfence that clang emits.
  asm volatile("lock orl $0, -8(%%rsp)" ::: "memory", "cc");
#else
  std::atomic_thread_fence(memory_order_seq_cst);
#endif
}

// FullFence() for use straight after a read-modify-write, which on x86 is a fence already.
inline void FullFenceAfterRmw() {
#if defined(__x86_64__)
  std::atomic_signal_fence(memory_order_seq_cst);
#else
  FullFence();
#endif
}

// A field with one writer at a time that other threads may glance at, for a hint or a report. It
// orders nothing, and compiles to plain loads and stores.
template <typename T>
class Relaxed {
 public:
  constexpr Relaxed() : value_(T{}) {}
  constexpr explicit Relaxed(T value) : value_(value) {}

  T get() const { return value_.load(memory_order_relaxed); }
  void set(T value) { value_.store(value, memory_order_relaxed); }
  void add(T amount) { set(static_cast<T>(get() + amount)); }

 private:
  Atomic<T> value_;
};

}  // namespace bthread::internal
