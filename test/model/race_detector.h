// Finds data races on plain memory, by the C++20 definition of happens-before.
//
// Relacy sees only variables of its own types, and it lets two sequentially consistent fences
// synchronise, which the standard does not. So the code under test is compiled with
// -fsanitize=thread, not for that tool's run time but for the call that the compiler then makes at
// every plain access, and those calls end here.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "checker.h"

namespace bthread::model {

// For each thread, the last of its steps that happens before some point.
using Clock = std::array<uint16_t, kThreads>;

class RaceDetector {
 public:
  // Forgets everything, for a new execution.
  void Reset();

  // The thread has read a store that carries `released`.
  void Read(int thread, const Clock& released, bool acquire);
  // What a store carries. A read-modify-write passes on what the store before it carried.
  Clock Write(int thread, const Clock& inherited, bool release);
  void Fence(int thread);
  void JoinAll(int thread);

  // False if the access races with an earlier one. An atomic operation counts as a read.
  bool Access(int thread, const void* address, size_t bytes, bool write);

  // A number for the checker to keep with an atomic object. It is 0 until set, and again after a
  // plain write, which begins a new object's life.
  uint8_t& TagOf(const void* address);

 private:
  struct Thread {
    Clock now;
    Clock acquirable;  // By its next fence.
    Clock at_last_fence;
  };
  struct Byte {
    Clock read_at;
    uint16_t written_at;
    uint8_t writer;
    uint8_t tag;
  };
  struct Word {
    uint32_t execution;
    uintptr_t index;
    std::array<Byte, 8> bytes;
  };

  Word& WordAt(uintptr_t address);

  std::array<Thread, kThreads> threads_{};
  uint32_t execution_ = 0;
  size_t words_used_ = 0;
  std::array<Word, 16384> words_{};  // A hash table, in which other executions' entries are free.
};

}  // namespace bthread::model
