// A set of ids whose objects end without telling it: the storage of bthread_list_t and
// bthread_id_list_t.
//
// Dead ids are swept out when the array is full, and the array is then sized to leave at least half
// of it free. A sweep of n entries is thus paid for by n/2 additions, and memory follows the number
// of live ids, not the number ever added.
#pragma once

#include <algorithm>
#include <cstddef>
#include <new>
#include <utility>

#include "base/errno_guard.h"

namespace bthread::internal {

// All-zero bytes are an empty set, and it may be moved by copying its bytes. It has no destructor:
// call Release(). Ids keep the order in which they were added. Not thread-safe.
template <typename Id>
class LiveSet {
 public:
  const Id* begin() const { return ids_; }
  const Id* end() const { return ids_ + size_; }
  size_t capacity() const { return capacity_; }

  // `is_live(id)` says whether an entry is still needed. False if there is no memory.
  template <typename IsLive>
  bool Add(Id id, IsLive is_live) {
    if (size_ == capacity_) {
      size_ = std::remove_if(ids_, ids_ + size_, [&](Id old) { return !is_live(old); }) - ids_;
      const size_t wanted = std::max(2 * size_, kMinCapacity);
      if (wanted > capacity_ || wanted < capacity_ / 4) Resize(wanted);
      if (size_ == capacity_) return false;
    }
    ids_[size_++] = id;
    return true;
  }

  // Both empty the set. The first keeps its memory.
  void Clear() { size_ = 0; }
  void Release() {
    const ErrnoGuard keep_errno;
    delete[] std::exchange(*this, LiveSet()).ids_;
  }

 private:
  static constexpr size_t kMinCapacity = 16;

  // Without memory it changes nothing.
  void Resize(size_t capacity) {
    const ErrnoGuard keep_errno;
    Id* ids = new (std::nothrow) Id[capacity];
    if (ids == nullptr) return;
    std::copy_n(ids_, size_, ids);
    delete[] std::exchange(ids_, ids);
    capacity_ = capacity;
  }

  Id* ids_ = nullptr;
  size_t size_ = 0;
  size_t capacity_ = 0;
};

}  // namespace bthread::internal
