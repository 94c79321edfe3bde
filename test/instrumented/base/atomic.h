// Stands in for src/base/atomic.h in the model checker and the simulator, and sends every operation
// to the hooks that each of them defines. An Atomic keeps its size.
#pragma once

#include <atomic>
#include <cstdint>
#include <cstring>

#include "atomic_hooks.h"

namespace bthread::internal {

using std::memory_order_acq_rel;
using std::memory_order_acquire;
using std::memory_order_relaxed;
using std::memory_order_release;
using std::memory_order_seq_cst;

template <typename T>
class Atomic {
  using Operation = instrumented::Operation;
  using Order = std::memory_order;
  using Site = instrumented::Site;

 public:
  Atomic() = default;
  constexpr Atomic(T value) : value_(value) {}  // NOLINT(*-explicit-*): as std::atomic's.
  Atomic(const Atomic&) = delete;
  Atomic& operator=(const Atomic&) = delete;

  T load(Order order, Site site = Site::Here()) const {
    return FromBits(instrumented::Load(location(), order, site));
  }
  void store(T value, Order order, Site site = Site::Here()) {
    instrumented::Store(location(), ToBits(value), order, site);
  }

  T exchange(T value, Order order, Site site = Site::Here()) {
    return Modify(Operation::kExchange, value, order, site);
  }
  T fetch_add(T amount, Order order, Site site = Site::Here()) {
    return Modify(Operation::kAdd, amount, order, site);
  }
  T fetch_sub(T amount, Order order, Site site = Site::Here()) {
    return Modify(Operation::kAdd, -amount, order, site);
  }
  T fetch_and(T mask, Order order, Site site = Site::Here()) {
    return Modify(Operation::kAnd, mask, order, site);
  }
  T fetch_or(T mask, Order order, Site site = Site::Here()) {
    return Modify(Operation::kOr, mask, order, site);
  }

  bool compare_exchange_weak(T& expected, T desired, Order order, Site site = Site::Here()) {
    return CompareExchange(&expected, desired, true, order, OnFailure(order), site);
  }
  bool compare_exchange_weak(T& expected, T desired, Order order, Order failure,
                             Site site = Site::Here()) {
    return CompareExchange(&expected, desired, true, order, failure, site);
  }
  bool compare_exchange_strong(T& expected, T desired, Order order, Site site = Site::Here()) {
    return CompareExchange(&expected, desired, false, order, OnFailure(order), site);
  }
  bool compare_exchange_strong(T& expected, T desired, Order order, Order failure,
                               Site site = Site::Here()) {
    return CompareExchange(&expected, desired, false, order, failure, site);
  }

  instrumented::Location location() const { return {this, sizeof *this}; }

 private:
  static Order OnFailure(Order order) {
    if (order == memory_order_release) return memory_order_relaxed;
    return order == memory_order_acq_rel ? memory_order_acquire : order;
  }
  static uint64_t ToBits(T value) {
    uint64_t bits = 0;
    memcpy(&bits, &value, sizeof(Atomic));
    return bits;
  }
  static T FromBits(uint64_t bits) {
    T value;
    memcpy(static_cast<void*>(&value), &bits, sizeof(Atomic));
    return value;
  }

  T Modify(Operation operation, T operand, Order order, Site site) {
    return FromBits(instrumented::Modify(location(), operation, ToBits(operand), order, site));
  }
  bool CompareExchange(T* expected, T desired, bool weak, Order order, Order failure, Site site) {
    uint64_t seen = ToBits(*expected);
    const bool swapped = instrumented::CompareExchange(location(), &seen, ToBits(desired), weak,
                                                       order, failure, site);
    *expected = FromBits(seen);
    return swapped;
  }

  T value_;  // The model checker leaves the first value here, and holds the rest itself.
};

inline void FullFence(instrumented::Site site = instrumented::Site::Here()) {
  instrumented::Fence(site);
}
inline void FullFenceAfterRmw(instrumented::Site site = instrumented::Site::Here()) {
  instrumented::FenceAfterRmw(site);
}

template <typename T>
class Relaxed {
  using Site = instrumented::Site;

 public:
  constexpr Relaxed() : value_(T{}) {}
  constexpr explicit Relaxed(T value) : value_(value) {}

  T get(Site site = Site::Here()) const { return value_.load(memory_order_relaxed, site); }
  void set(T value, Site site = Site::Here()) { value_.store(value, memory_order_relaxed, site); }
  void add(T amount, Site site = Site::Here()) { set(static_cast<T>(get(site) + amount), site); }

 private:
  Atomic<T> value_;
};

}  // namespace bthread::internal
