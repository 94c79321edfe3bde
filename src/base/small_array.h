#pragma once

#include <array>
#include <cstddef>
#include <new>

namespace bthread::internal {

// Scratch space that is on the stack in the usual case of a few elements.
template <typename T>
class SmallArray {
 public:
  explicit SmallArray(size_t size)
      : data_(size <= kInlineSize ? inline_.data() : new (std::nothrow) T[size]) {}
  ~SmallArray() {
    if (data_ != inline_.data()) delete[] data_;
  }
  SmallArray(const SmallArray&) = delete;
  SmallArray& operator=(const SmallArray&) = delete;

  // Null if there was no memory.
  T* data() { return data_; }
  T& operator[](size_t index) { return data_[index]; }

 private:
  static constexpr size_t kInlineSize = 8;

  std::array<T, kInlineSize> inline_;
  T* const data_;
};

}  // namespace bthread::internal
