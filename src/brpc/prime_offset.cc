#include <bthread/prime_offset.h>

#include <array>
#include <atomic>
#include <chrono>
#include <cstdint>

namespace bthread {
namespace {

// The range is cut into equal parts, and each part's first prime is found when it is first wanted.
constexpr uint32_t kRangeStart = uint32_t{1} << 30;
constexpr uint32_t kParts = 251;
constexpr uint32_t kPartLength = kRangeStart / kParts;

std::array<std::atomic<uint32_t>, kParts> g_primes{};

bool IsOddPrime(uint32_t number) {
  for (uint32_t divisor = 3; divisor * divisor <= number; divisor += 2) {
    if (number % divisor == 0) return false;
  }
  return true;
}

// A linear congruential generator for each thread, whose high bits are random enough for a stride.
// It is not inlined, so that no caller keeps the thread-local's address across a park.
__attribute__((noinline)) uint32_t Random() {
  static __thread uint64_t state = 0;
  if (state == 0) {
    state = reinterpret_cast<uintptr_t>(&state) ^
            std::chrono::steady_clock::now().time_since_epoch().count();
  }
  state = state * 6364136223846793005U + 1;
  return state >> 32;
}

}  // namespace

size_t prime_offset() { return prime_offset(Random()); }

size_t prime_offset(size_t seed) {
  const uint32_t part = seed % kParts;
  uint32_t prime = g_primes[part].load(std::memory_order_relaxed);
  if (prime != 0) return prime;
  prime = (kRangeStart + part * kPartLength) | 1;
  while (!IsOddPrime(prime)) prime += 2;
  g_primes[part].store(prime, std::memory_order_relaxed);  // A rival stores the same.
  return prime;
}

}  // namespace bthread
