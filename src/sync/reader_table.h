// Where the readers of a read-mostly lock leave their marks, so that they write to no cache line
// that readers on other threads use. The idea is that of BRAVO (Dice and Kogan, 2019).
//
// Each thread has a row, and each lock a column. A mark stands for one read hold, and holds are
// interchangeable: whoever removes a mark has the hold that it stood for, to release or to count
// elsewhere. So it does not matter that threads can share a row, or that a bthread moves.
//
// Every access is sequentially consistent. A reader marks and then reads the lock's word, while a
// writer changes that word and then collects, so at least one sees the other.
#pragma once

#include <array>
#include <cstdint>

#include "base/atomic.h"
#include "base/compiler.h"

namespace bthread::internal {

class ReaderTable {
 public:
  // What a lock's readers write. No two locks have the same, even at one address, so a lock that
  // was abandoned while held cannot haunt a later one.
  using Mark = uint64_t;
  static Mark NewMark() { return marks_issued_.fetch_add(1, memory_order_relaxed) + 1; }

  class Cell {
   public:
    // False if the cell is taken, by this lock or another.
    bool Put(Mark mark) { return Swap(0, mark); }
    // False if the mark is not there.
    bool Remove(Mark mark) { return Swap(mark, 0); }
    bool Has(Mark mark) const { return mark_.load(memory_order_seq_cst) == mark; }

   private:
    bool Swap(Mark from, Mark to) {
      return mark_.compare_exchange_strong(from, to, memory_order_seq_cst);
    }

    Atomic<Mark> mark_{0};
  };

  // Gives the calling thread a row, unless it has one.
  static void EnrolThread();

  // The calling thread's cell for the lock; null if it has no row. It reads a thread-local, so the
  // caller must be BTHREAD_NOINLINE, and must not park before it.
  BTHREAD_ALWAYS_INLINE static Cell* CellFor(Mark mark) {
    BTHREAD_READS_THREAD_STATE();
    return thread_row_ == nullptr ? nullptr : &thread_row_->cells[mark % kColumns];
  }

  // Removes the lock's marks from every row, and returns how many there were.
  static uint32_t Collect(Mark mark);

 private:
  static constexpr uint32_t kRows = 64;
  static constexpr uint32_t kColumns = 16;

  // Two lines, because CPUs fetch them in pairs.
  struct alignas(2 * kCacheLine) Row {
    std::array<Cell, kColumns> cells;
  };

  static inline BTHREAD_THREAD_LOCAL Row* thread_row_ = nullptr;
  static std::array<Row, kRows> rows_;
  static Atomic<uint64_t> rows_issued_;
  static Atomic<Mark> marks_issued_;
};

}  // namespace bthread::internal
