#pragma once

#include <array>
#include <cstdint>

#include "base/atomic.h"
#include "base/compiler.h"

namespace bthread::internal {

// A pool's most workers, spares included.
inline constexpr int kMaxWorkers = 16384;

// A set of worker indexes that any thread may change and read. Its words are small and have a cache
// line each, so that no line is written by more than a few workers.
class WorkerSet {
 public:
  // Call before an index is first added, from one thread at a time.
  void Extend(int index) {
    if (index / kWordBits >= words_in_use_.get()) words_in_use_.set(index / kWordBits + 1);
  }

  // Release: whoever finds the index sees its worker, and what that has done.
  void Add(int index) { WordOf(index).fetch_or(Bit(index), memory_order_release); }
  void Remove(int index) { WordOf(index).fetch_and(~Bit(index), memory_order_relaxed); }
  // Removes it, and returns whether it was there. Acquire: pairs with Add().
  bool Take(int index) {
    return (WordOf(index).fetch_and(~Bit(index), memory_order_acquire) & Bit(index)) != 0;
  }

  int Count() const {
    int count = 0;
    for (int i = 0; i < words_in_use_.get(); ++i) {
      count += __builtin_popcount(words_[i].members.load(memory_order_relaxed));
    }
    return count;
  }

  // The first member that `accept` likes, or -1, in an order that `seed` rotates.
  template <typename Predicate>
  int Find(uint32_t seed, Predicate accept) const {
    const int words = words_in_use_.get();
    for (int i = 0; i < words; ++i) {
      const int word = static_cast<int>((seed + i) % words);
      const uint32_t members = words_[word].members.load(memory_order_acquire);
      uint32_t later = members;
      for (uint32_t skip = seed / words % (__builtin_popcount(members) + 1); skip > 0; --skip) {
        later &= later - 1;
      }
      for (uint32_t bits : {later, members ^ later}) {
        for (; bits != 0; bits &= bits - 1) {
          const int index = word * kWordBits + __builtin_ctz(bits);
          if (accept(index)) return index;
        }
      }
    }
    return -1;
  }

 private:
  static constexpr int kWordBits = 32;

  struct alignas(kCacheLine) Word {
    Atomic<uint32_t> members{0};
  };

  Atomic<uint32_t>& WordOf(int index) { return words_[index / kWordBits].members; }
  static uint32_t Bit(int index) { return uint32_t{1} << index % kWordBits; }

  Relaxed<int> words_in_use_;
  std::array<Word, kMaxWorkers / kWordBits> words_;
};

}  // namespace bthread::internal
