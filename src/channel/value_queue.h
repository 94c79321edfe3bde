// A channel's buffer: room for values of one size, first in, first out.
//
// The slots are in a ring of chunks, which grows as far as the values need and is then reused. So a
// huge capacity costs nothing until it is used, a steady load does not allocate, and a value never
// has to be moved, which might throw.
#pragma once

#include <cstddef>

#include "base/compiler.h"

namespace bthread::internal {

class ValueQueue {
 public:
  // `expected` is how many values it will hold at most; it only sizes the chunks.
  ValueQueue(size_t expected, size_t value_size, size_t value_alignment);
  ~ValueQueue();
  ValueQueue(const ValueQueue&) = delete;
  ValueQueue& operator=(const ValueQueue&) = delete;

  size_t size() const { return size_; }

  // The slot for the next value, which counts only after Push(). Null if there is no memory.
  void* Reserve() {
    return BTHREAD_LIKELY(back_.slot != back_.end) || Extend() ? back_.slot : nullptr;
  }
  void Push() {
    back_.slot += value_size_;
    ++size_;
  }

  // There must be a value. The caller destroys it before Pop().
  void* Front() {
    if (BTHREAD_UNLIKELY(front_.slot == front_.end)) front_ = StartOf(LinkOf(front_.end));
    return front_.slot;
  }
  void Pop() {
    front_.slot += value_size_;
    --size_;
  }

 private:
  // A chunk is its slots, followed by the address of the next chunk.
  struct Cursor {
    char* slot;
    char* end;  // Of the slots in its chunk, which also names the chunk.
  };

  static char* LinkOf(const char* end);
  static void SetLink(char* end, char* chunk);
  Cursor StartOf(char* chunk) const { return {chunk, chunk + chunk_bytes_}; }
  bool Extend();

  size_t size_ = 0;
  const size_t value_size_;
  Cursor front_{};
  Cursor back_{};
  const size_t chunk_bytes_;  // Without the link.
  const size_t alignment_;
};

}  // namespace bthread::internal
