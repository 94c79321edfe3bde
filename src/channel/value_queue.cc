#include "channel/value_queue.h"

#include <algorithm>
#include <cstring>
#include <new>

#include "base/errno_guard.h"

namespace bthread::internal {
namespace {

constexpr size_t kLargestChunk = 4096;  // Unless one value is larger.

}  // namespace

ValueQueue::ValueQueue(size_t expected, size_t value_size, size_t value_alignment)
    : value_size_(value_size),
      chunk_bytes_(std::max<size_t>(std::min(expected, kLargestChunk / value_size), 1) *
                   value_size),
      alignment_(value_alignment) {}

ValueQueue::~ValueQueue() {
  if (back_.end == nullptr) return;
  char* const first = LinkOf(back_.end);
  SetLink(back_.end, nullptr);
  for (char* chunk = first; chunk != nullptr;) {
    char* next = LinkOf(StartOf(chunk).end);
    operator delete (chunk, std::align_val_t{alignment_});
    chunk = next;
  }
}

// The link is only as aligned as the values are.
char* ValueQueue::LinkOf(const char* end) {
  char* chunk = nullptr;
  memcpy(&chunk, end, sizeof chunk);
  return chunk;
}

void ValueQueue::SetLink(char* end, char* chunk) { memcpy(end, &chunk, sizeof chunk); }

// The back has reached the end of its chunk. It moves on to the next, unless that one still holds
// the oldest values, and a new one has to go in between.
bool ValueQueue::Extend() {
  char* next = back_.end == nullptr ? nullptr : LinkOf(back_.end);
  if (size_ != 0) Front();  // Leaves a chunk that it has used up.
  if (next == nullptr || (size_ != 0 && StartOf(next).end == front_.end)) {
    const ErrnoGuard keep_errno;
    auto* chunk = static_cast<char*>(operator new (chunk_bytes_ + sizeof next,
                                                   std::align_val_t{alignment_}, std::nothrow));
    if (chunk == nullptr) return false;
    SetLink(StartOf(chunk).end, next != nullptr ? next : chunk);
    if (next != nullptr) SetLink(back_.end, chunk);
    next = chunk;
  }
  back_ = StartOf(next);
  if (size_ == 0) front_ = back_;
  return true;
}

}  // namespace bthread::internal
