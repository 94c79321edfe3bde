#include "sync/reader_table.h"

#include <algorithm>

namespace bthread::internal {

std::array<ReaderTable::Row, ReaderTable::kRows> ReaderTable::rows_;
Atomic<uint64_t> ReaderTable::rows_issued_{0};
Atomic<ReaderTable::Mark> ReaderTable::marks_issued_{0};

BTHREAD_NOINLINE void ReaderTable::EnrolThread() {
  BTHREAD_READS_THREAD_STATE();
  if (thread_row_ != nullptr) return;
  thread_row_ = &rows_[rows_issued_.fetch_add(1, memory_order_seq_cst) % kRows];
}

uint32_t ReaderTable::Collect(Mark mark) {
  const uint64_t rows = std::min<uint64_t>(rows_issued_.load(memory_order_seq_cst), kRows);
  uint32_t found = 0;
  for (uint64_t i = 0; i < rows; ++i) {
    Cell& cell = rows_[i].cells[mark % kColumns];
    if (cell.Has(mark) && cell.Remove(mark)) ++found;
  }
  return found;
}

}  // namespace bthread::internal
