#pragma once

#include <array>
#include <cstdint>

#include "base/atomic.h"

namespace bthread::internal {

// A pool's most workers, spares included.
inline constexpr int kMaxWorkers = 2048;

// A set of worker indexes that any thread may change and read, so that a search costs what the
// workers that are active number, and not what the pool does.
class WorkerSet {
 public:
  // Call before an index is first added, from one thread at a time.
  void Extend(int index) {
    if (index / 64 >= words_in_use_.get()) words_in_use_.set(index / 64 + 1);
  }

  // Release: whoever finds the index sees its worker.
  void Add(int index) { words_[index / 64].fetch_or(Bit(index), memory_order_release); }
  void Remove(int index) { words_[index / 64].fetch_and(~Bit(index), memory_order_relaxed); }

  // The first member that `accept` likes, or -1, in an order that `seed` rotates.
  template <typename Predicate>
  int Find(uint32_t seed, Predicate accept) const {
    const int words = words_in_use_.get();
    for (int i = 0; i < words; ++i) {
      const int word = static_cast<int>((seed + i) % words);
      const uint64_t members = words_[word].load(memory_order_acquire);
      uint64_t later = members;
      for (uint32_t skip = seed / words % (__builtin_popcountll(members) + 1); skip > 0; --skip) {
        later &= later - 1;
      }
      for (uint64_t bits : {later, members ^ later}) {
        for (; bits != 0; bits &= bits - 1) {
          const int index = word * 64 + __builtin_ctzll(bits);
          if (accept(index)) return index;
        }
      }
    }
    return -1;
  }

 private:
  static uint64_t Bit(int index) { return uint64_t{1} << index % 64; }

  Relaxed<int> words_in_use_;
  std::array<Atomic<uint64_t>, kMaxWorkers / 64> words_{};
};

}  // namespace bthread::internal
