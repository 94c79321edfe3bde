// The thread of an ExecutionQueue that asked for one.
#pragma once

#include <cstdint>

#include "base/atomic.h"
#include "base/clock.h"
#include "base/platform.h"
#include "sync/service_thread.h"

namespace bthread::internal {

class ResidentThread final : public ServiceThread {
 public:
  ResidentThread(void (*job)(void*), void* arg) : job_(job), arg_(arg) {}

  // Has the job run once more; it must have begun since the last call. False if the thread has been
  // asked to stop. The object may be gone as soon as this begins to take effect.
  bool Post() {
    // Release: pairs with the fetch_and() in Run().
    uint32_t word = word_.load(memory_order_relaxed);
    do {
      if ((word & kStopping) != 0) return false;
    } while (!word_.compare_exchange_weak(word, kPosted, memory_order_release));
    if (word == kAsleep) FutexWake(&word_);
    return true;
  }

  // A job that has been posted still runs.
  void RequestStop() override {
    if (word_.fetch_or(kStopping, memory_order_relaxed) == kAsleep) FutexWake(&word_);
  }

 private:
  enum : uint32_t { kAwake = 0, kAsleep = 1, kPosted = 2, kStopping = 4 };

  void Run() override {
    while (!inherited() && (AwaitChange() & kPosted) != 0) {
      word_.fetch_and(~kPosted, memory_order_acquire);
      job_(arg_);
    }
  }

  // Returns the word once it has kPosted or kStopping.
  uint32_t AwaitChange() {
    // About what a wake-up costs: in a stream of tasks the producer is then spared one for each.
    constexpr Nanos kSpin = 4 * kMicrosecond;
    const Nanos until = Now() + kSpin;
    while (word_.load(memory_order_relaxed) == kAwake && Now() < until) CpuRelax();
    uint32_t word = kAwake;
    word_.compare_exchange_strong(word, kAsleep, memory_order_relaxed);
    while ((word = word_.load(memory_order_relaxed)) == kAsleep) FutexWait(&word_, kAsleep);
    return word;
  }

  void (*const job_)(void*);
  void* const arg_;
  Atomic<uint32_t> word_{kAwake};
};

}  // namespace bthread::internal
